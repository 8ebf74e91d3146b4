"""Forecasters, scoring and backtests."""
