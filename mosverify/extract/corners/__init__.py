"""Corners, mismatch and process spread around a typical card."""
