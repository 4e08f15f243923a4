command: project
title: Three annual tests for six cancers, with uncertain dwell times and sensitivity
notes: >-
  The incidence is model-generated, and the survival curves are fitted to SEER. The dwell times and
  sensitivities are substitutes, and the distributions around them are illustrative.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [colon_rectum, esophagus, liver_bile_duct, lung, pancreas, stomach]
  dwell_times: ../../data/dwell_times_substitute.csv
cohort:
  age: 65
  life_table: ../../data/published/us_life_table_2019.csv
test:
  sensitivity: ../../data/sensitivity_substitute.csv
  specificity: 0.985
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 2
mortality:
  survival: ../../data/us_survival_model_fitted.csv
  real_share: 0.75
uncertainty:
  draws: 400
  inputs:
    model.dwell_multiplier: {log_normal: [1, 0.5], per_site: true}   # median, SD of the logarithm
    test.sensitivity.I: {beta: [3, 17]}                              # one stage of the table
    test.sensitivity.II: {beta: [7.6, 12.4]}
    screening.adherence: {uniform: [0.8, 1]}
    mortality.real_share: {uniform: [0.5, 1]}
  resample: [incidence]
