"""A library against a fab's acceptance figures, and measured devices against its corners."""
