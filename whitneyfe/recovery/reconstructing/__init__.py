"""The steps of `reconstruct` after the patch fit: keeping the data, and joining the cells."""
