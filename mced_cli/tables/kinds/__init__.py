"""Plain functions from each kind of tidy table to the arrays that a model takes."""
