"""One module for each format, and what they share. `load` is the way in."""
