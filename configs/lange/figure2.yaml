command: fit
title: Lange et al., Figure 2. Lung cancer incidence under four sojourn hypotheses
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  The figure shows the fits behind Table 1, so it takes the settings inferred for that table by
  comparison with print: ordinary risk, 12 phases (the paper reports 11), unknown stage redistributed.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [lung]
  unknown_stage: redistribute
  omst: 2
  lmst: 0.5
  onset: hypoexponential
  phases: 12
sweep:
  model.omst: [2, 4]
  model.lmst: [0.5, 1]
