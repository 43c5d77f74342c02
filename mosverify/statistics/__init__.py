"""Mismatch, the spread between dies, and what a sample can show. Arrays in, numbers out."""
