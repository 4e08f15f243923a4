command: sojourn
title: Simulated data of the HIP design, by the nonparametric EM
notes: >-
  The data are simulated, in a trial of HIP's size: 27,632 women, four annual screens and ten
  years of follow-up. The truth is a mean sojourn of 2 years, a sensitivity of 0.7 and an onset
  rate of 0.002 a year. Nothing here is a finding about HIP.
method: em
data: ../../data/simulated/sojourn_simulated_hip_histories.csv
sensitivity: estimate
em: {step: 1, max_sojourn: 12, replicates: 200}
