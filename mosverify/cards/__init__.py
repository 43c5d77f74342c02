"""Parameter files, rendered cards and SPICE libraries."""
