"""Instruments, probers and wafer runs."""
