command: fit
title: Two-stage models of four cancers, by sex
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  The sojourn times are illustrative: incidence cannot tell how long a cancer takes.
sources:
  model.omst: illustrative, from no study
  model.lmst: illustrative, from no study
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [lung, colon_rectum, liver_bile_duct, pancreas]
  by: [sex]
  omst: {default: 2, colon_rectum: 4}   # years from onset to diagnosis
  lmst: 0.5                             # years in the advanced stage
  advanced_from: {default: III, pancreas: II}
  onset: piecewise
