"""Physical QA of a library's device: `survey` simulates, the rules judge, and `findings` groups and ranks."""
