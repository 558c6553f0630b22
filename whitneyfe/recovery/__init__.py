"""Fields from data: fit, reconstruct and transfer."""
