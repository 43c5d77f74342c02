"""Monte Carlo runs of a library's random draws."""
