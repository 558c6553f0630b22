"""One simplex: its geometry, and the spaces, fields, supports and projectors on it."""
