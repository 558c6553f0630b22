"""The steps of `from_fluxes` after the patch fit: limiters, walls and balances."""
