"""Finding the cells that hold a point or a support."""
