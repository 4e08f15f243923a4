command: design
title: The chance that a three-round trial succeeds, when its inputs are uncertain
notes: >-
  The incidence is model-generated. The sojourn times, sensitivities, trial assumptions and all
  their distributions are illustrative.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [lung, colon_rectum, pancreas, liver_bile_duct, esophagus, stomach]
  omst: 2
  lmst: 0.5
cohort:
  age: 65
  life_table: ../../data/published/us_life_table_2019.csv
test:
  sensitivity: {early: 0.4, advanced: 0.8}
  specificity: 0.995
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 1
trial:
  size: 60000
  designs: [standard, intended_effect]
  contamination: 0.02
  loss_to_follow_up: 0.01
uncertainty:
  draws: 500
  inputs:
    model.omst: {log_uniform: [1.25, 3.2]}      # always above lmst
    model.lmst: {log_uniform: [0.25, 1]}
    test.sensitivity.early: {beta: [4, 6]}
    test.sensitivity.advanced: {beta: [16, 4]}
    cohort.relative_risk: {log_normal: [1, 0.2]}
