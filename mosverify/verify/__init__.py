"""Checks of cards and libraries."""
