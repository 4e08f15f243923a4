command: sojourn
title: Florence breast screening, with breast density as a covariate
notes: >-
  Counts from Puliti et al. 2018, Table 1, with every interval set to the average of 28 months.
  Two rounds do not separate a long sojourn from a low sensitivity, and the result says so.
method: [likelihood, regression]
data: ../../data/published/sojourn_florence_density.csv
covariates:
  onset: [dense]
  sensitivity: [dense]
