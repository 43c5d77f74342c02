"""Snapshots of a library, and what has moved since."""
