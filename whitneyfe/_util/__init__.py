"""Arrays, argument checks, immutability, threads and compilation."""
