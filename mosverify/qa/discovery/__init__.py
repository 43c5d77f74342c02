"""`inventory` lists a PDK's MOSFETs from its text, and `trials` finds what each needs to run in ngspice."""
