"""Which vertices make which faces, their groups, and the numbering of unknowns."""
