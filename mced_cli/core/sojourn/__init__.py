"""Estimators of the preclinical detectable phase (Geurts et al. 2022, Supplement 4)."""
