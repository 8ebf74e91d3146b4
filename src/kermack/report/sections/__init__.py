"""One module per kind of result, each with `describe(result) -> Section`."""
