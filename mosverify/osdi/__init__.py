"""Compiling Verilog-A, and calling the compiled models directly."""
