"""`tune`: a page on which a card is adjusted by hand, and what was done there as a recipe."""
