"""Text to Model: expressions, groups, checks and SBML. Knows SymPy, no numerics."""
