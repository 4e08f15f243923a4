command: sojourn
title: Simulated data of the HIP design, by all five methods
notes: >-
  The data are simulated, in a trial of HIP's size: 27,632 women, four annual screens and ten
  years of follow-up. The truth is a mean sojourn of 2 years, a sensitivity of 0.7 and an onset
  rate of 0.002 a year. Nothing here is a finding about HIP.
method: [ratio, likelihood, em, regression, bayes]
data: ../../data/simulated/sojourn_simulated_hip_histories.csv
control: {cases: 527, person_years: 273602}
sensitivity: 0.7
