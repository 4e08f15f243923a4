command: project
title: Lange et al., Table 2. One test for liver, bladder and pancreatic cancer
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  Inferred by comparison with print: 11 phases, unknown stage dropped, and follow-up of two screening
  intervals. The table's caption says one year of follow-up, which does not give its figures; the
  schedules marked "captioned" show that version.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [liver_bile_duct, bladder, pancreas]
  unknown_stage: drop
  advanced_from: {default: III, pancreas: II}
  omst: 5
  lmst: 1
  onset: hypoexponential
  phases: 11
cohort: {age: 60}
test:
  sensitivity: {early: 0.3, advanced: 0.9}
screening: {rounds: 3, interval: 1}
follow_up: 2
sweep:
  test.sensitivity.early: [0.3, 0.7]
  schedule:
    annual: {screening.interval: 1, follow_up: 2}
    annual_captioned: {screening.interval: 1, follow_up: 1}
    biennial: {screening.interval: 2, follow_up: 4}
    biennial_captioned: {screening.interval: 2, follow_up: 1}
  progression:
    slow: {model.omst: 5, model.lmst: 1}
    fast: {model.omst: 2, model.lmst: 0.5}
