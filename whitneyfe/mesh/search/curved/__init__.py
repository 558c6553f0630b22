"""Search in curved cells."""
