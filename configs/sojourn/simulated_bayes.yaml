command: sojourn
title: Simulated data of the Myles design, by Bayesian MCMC
extends: simulated_regression.yaml
method: bayes
covariates: null
priors:
  mean_sojourn: {log_uniform: [0.2, 20]}
  sensitivity: {uniform: [0, 1]}
