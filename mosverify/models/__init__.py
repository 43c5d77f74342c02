"""Transistor models. A module or package here that defines `MODEL` is a model of that name."""
