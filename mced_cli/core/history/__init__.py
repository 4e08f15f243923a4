"""Natural history: onset, the chain of preclinical stages, and their fit to incidence."""
