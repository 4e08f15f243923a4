"""Tissue-specific predictive performance (DiRienzo, Massaad and Ashrafian).

Counts are arrays of shape [row, stage, readout, replicate]. Row 0 holds the controls, all in
stage 0, and readout 0 is the negative result. One observed study is a single replicate.
"""
