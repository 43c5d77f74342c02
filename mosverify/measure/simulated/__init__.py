"""Simulated instruments that speak the real command strings, behind a pyvisa back end of their own."""
