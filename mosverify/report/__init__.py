"""Tables and plots of every result, for the terminal and for HTML."""
