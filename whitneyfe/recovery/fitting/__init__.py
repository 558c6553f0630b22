"""The solvers of `fit`, and the choice between them."""
