"""Runs a recipe on screened devices, and returns the card."""
