"""Model to machine code, the solvers, and their derivatives."""
