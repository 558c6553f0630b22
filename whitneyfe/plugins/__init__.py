"""One module for each host FEM code."""
