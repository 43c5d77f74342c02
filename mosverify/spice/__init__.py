"""Reading SPICE text: sections, expressions and devices."""
