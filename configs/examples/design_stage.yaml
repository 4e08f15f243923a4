command: design
title: A three-round trial with an advanced-stage endpoint
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  The sojourn times, sensitivities and trial assumptions are illustrative.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [lung, colon_rectum, pancreas, liver_bile_duct, esophagus, stomach]
  omst: 2                   # mean years from onset to clinical diagnosis
  lmst: 0.5                 # mean years in the advanced stage
cohort:
  age: 65
  life_table: ../../data/published/us_life_table_2019.csv
test:
  sensitivity: {early: 0.4, advanced: 0.8}
  specificity: 0.995
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 1                # years after the last screen
trial:
  size: 60000               # both arms together
  allocation: 1             # screened for each control
  alpha: 0.05               # two-sided
  power: 0.9                # for required_size
  endpoints: [advanced]
  designs: [standard, intended_effect]
  contamination: 0.02       # of controls, who get the test elsewhere
  loss_to_follow_up: 0.01   # each year
