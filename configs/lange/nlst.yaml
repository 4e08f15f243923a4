command: project
title: Lange et al., section 3.2. Low-dose CT in the National Lung Screening Trial
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  Inferred by comparison with print: 11 phases and unknown stage dropped. The sensitivities are those
  of section 3.2 (35% and 81%); Table S2 gives 35.5% and 82.1%. The paper projects a stage shift of
  17% against radiography and 25% against no screening; the trial observed 21% against radiography.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [lung]
  unknown_stage: drop
  risk_multiplier: 3
  omst: 4
  lmst: 1.4
  onset: hypoexponential
  phases: 11
cohort: {age: 61}
test:
  sensitivity: {early: 0.35, advanced: 0.81}
screening: {rounds: 3, interval: 1}
follow_up: 4.5
sweep:
  comparator:
    radiography:
      control_test.sensitivity: {early: 0.13, advanced: 0.56}
    no_screening: {}
