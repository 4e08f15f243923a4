command: fit
title: Four-stage models of six cancers, fitted together
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  The dwell times are illustrative: incidence cannot tell how long a cancer takes.
sources:
  model.dwell_times: illustrative, from no study
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [lung, colon_rectum, breast, pancreas, ovary, cervix]
  by: [sex]
  dwell_times:                          # mean years in each stage, if not diagnosed
    default: {I: 2, II: 1, III: 0.75, IV: 0.5}
    breast: {I: 4, II: 2, III: 1, IV: 1}
    pancreas: {I: 1, II: 0.75, III: 0.5, IV: 0.5}
  onset: piecewise
  first_cancer_only: true
