"""The public Python API: one function a command."""
