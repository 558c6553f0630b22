"""The steps of `reconstruct`: patches of faces, a fit on each, and joining the fits."""
