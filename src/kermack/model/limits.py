"""Limits on a model: far above real use, and low enough that a slip is refused at once."""

FILE_BYTES = 20_000_000
EXPRESSION_LENGTH = 200_000
NESTING = 32
EXPONENT = 1_000
COMPARTMENTS = 5_000
MEMBERS = 1_000
"""In one group."""
NAMES = 250_000
"""Of all kinds, with groups written out."""
TERMS = 1_000_000
"""Names, numbers and operations in all expressions, with groups and sums written out."""
SBML_TERMS = 200_000
"""The same count for an SBML file, with its functions written out."""
EXPANDED_SIZE = 1_000_000
"""The same count for one expression, with its definitions written out."""
EXPANDED_DEPTH = 150
EXPANDED_DEGREE = 10_000
STOICHIOMETRY = 1_000
MISTAKES_SHOWN = 30
DELAYED_DEFINITIONS = 3
"""One within another, under a delay such as N(t - lag)."""
