command: project
title: Ten years of annual screening, with inputs calibrated to NHS-Galleri
notes: >-
  The dwell multipliers, sensitivities and risk level are draws from the calibration in
  trials/nhs_galleri, and the model, cohort and test are that scenario's. Its inputs are substitutes:
  model-generated US incidence of 11 cancers, each split into a slow and a fast kind, a structure
  chosen because it fits the trial. The trial had three rounds, so the later ones are extrapolation,
  and the intervals leave out any doubt about that structure.
model:
  incidence: ../../data/two_speed_incidence.csv
  dwell_times: ../../data/two_speed_dwell_times.csv
cohort:
  population: ../../data/published/us_population_2015_projected.csv
  age_range: [50, 77]
  life_table: ../../data/published/us_life_table_2019.csv
test:
  sensitivity: {I: 0.39, II: 0.69, III: 0.83, IV: 0.92}    # replaced by the posterior
  specificity: 0.9955
  detection: persistent
screening: {rounds: 10, interval: 1}
follow_up: 1
uncertainty:
  draws: 200
  posterior: ../../data/nhs_galleri_posterior_draws.csv     # posterior_draws.csv of mced calibrate
  tornado: false                                            # it would have one bar
