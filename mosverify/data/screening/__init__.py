"""Which points and devices a fit may use. `screen` is the way in."""
