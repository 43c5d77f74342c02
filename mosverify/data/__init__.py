"""Devices and their curves: one reader a format, figures of merit, and screening."""
