"""Figures, HTML, LaTeX and terminal text. Computes nothing."""
