"""Comparisons of regenerated tables with the printed ones."""
