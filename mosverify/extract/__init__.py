"""The recipe engine that turns curves into parameters."""
