command: fit
title: Lange et al., Figure 2. Lung cancer incidence under four sojourn hypotheses
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  The 11 phases and the tripled risk follow the paper's sections 2.4 and 3.1. Dropping unknown stage
  is inferred from its other results; the figure has no printed numbers to check this against.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [lung]
  unknown_stage: drop
  risk_multiplier: 3
  omst: 2
  lmst: 0.5
  onset: hypoexponential
  phases: 11
sweep:
  model.omst: [2, 4]
  model.lmst: [0.5, 1]
