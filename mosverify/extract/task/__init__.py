"""What a fit works on: the recipe, the facts of the data, and the points that each step compares."""
