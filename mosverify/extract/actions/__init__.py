"""What the steps of a recipe do: set, fit, check, and keep the card physical."""
