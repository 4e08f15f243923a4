command: fit
title: Lange et al., Table 1. Cumulative onset and diagnosis of lung cancer
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  Three settings are inferred by comparison with print, not stated by the paper: ordinary risk
  (its section 2.4 triples the counts), 12 phases (it reports 11), and unknown stage redistributed.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [lung]
  unknown_stage: redistribute
  omst: 2
  lmst: 0.5
  onset: hypoexponential
  phases: 12
report_ages: [50, 60, 70, 80]
sweep:
  model.omst: [2, 4]
  model.lmst: [0.5, 1]
