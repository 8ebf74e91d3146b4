"""Compiled loops. Each takes the model as a function pointer, so it is compiled once."""
