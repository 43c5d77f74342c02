"""One least-squares fit with lmfit: its cost, its minimizer and its solution."""
