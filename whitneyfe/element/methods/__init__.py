"""The projection methods on one simplex."""
