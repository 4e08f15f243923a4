"""Screening programmes: two engines, and the outcomes that they share."""
