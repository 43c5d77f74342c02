"""Each quantity and figure of merit, defined once."""
