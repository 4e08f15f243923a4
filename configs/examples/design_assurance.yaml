command: design
extends: calibrated/us
title: The chance that a three-round trial succeeds, when its own conduct is uncertain too
notes: >-
  The model and test are calibrated to NHS-Galleri, on model-generated US incidence. The
  distributions of adherence, contamination and the volunteers' risk are illustrative.
screening: {rounds: 3, interval: 1, adherence: 0.85}
follow_up: 2
mortality: null
trial:
  size: 140000
  endpoints: [stage_iv]
  designs: [standard, intended_effect]
  contamination: 0.05
  loss_to_follow_up: 0.01
entry_ages: 6               # for speed
uncertainty:                # beside the base's posterior
  tornado: true
  inputs:
    screening.adherence: {beta: [17, 3]}
    trial.contamination: {beta: [2, 32]}
    cohort.relative_risk: {log_normal: [0.67, 0.2]}   # wider than the default, which it replaces
