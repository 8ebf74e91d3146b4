"""The one parallel map, shared by regions, starts, bootstraps and backtests."""
