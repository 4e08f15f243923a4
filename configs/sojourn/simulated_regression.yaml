command: sojourn
title: Simulated data of the Myles design, by regression of observed on expected
notes: >-
  The data are simulated, in two centres of the sizes in Myles et al. 2003. The truth is a shared
  mean sojourn of 1.8 years, sensitivities of 0.85 and 0.95, and the onset rates given below.
  Nothing here is a finding about those centres.
method: regression
data: ../../data/simulated/sojourn_simulated_myles_rounds.csv
onset_rate: {centre_a: 0.0025, centre_b: 0.003}
covariates: {sensitivity: [stratum]}
