"""From what a file holds to a sound simplicial mesh."""
