"""The rules of `check`. `table` lists them, and each other module judges one group."""
