"""Bayesian machinery that knows nothing of cancer: priors, a sampler and its diagnostics."""
