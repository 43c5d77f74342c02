"""Circuit simulators, each behind the `Transistor` interface."""
