"""Parameter files, and the cards that are rendered from them."""
