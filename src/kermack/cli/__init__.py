"""Flags in, tables out. Computes nothing."""
