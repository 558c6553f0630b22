"""Where the cells are: one interface, and a folder for each kind of geometry."""
