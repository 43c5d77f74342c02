"""Is the card what was fitted? The program against SPICE, other simulators and CMC suites."""
