"""Optimality conditions, the methods that solve them, and strategies."""
