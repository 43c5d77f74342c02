"""Devices and their curves."""
