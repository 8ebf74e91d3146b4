"""R0, equilibria, stability, bifurcation and sensitivity."""
