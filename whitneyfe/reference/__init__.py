"""Mathematics on the unit simplex."""
