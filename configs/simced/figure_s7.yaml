command: fit
title: SiMCED, Figure S7. Modelled against target incidence, with substitute dwell times
notes: >-
  The figure is totals.png. The bundled target is model-generated, so agreement with it says nothing
  about a registry; --set model.incidence=FILE fits registry counts instead. The dwell times are an
  expert panel's, not SiMCED's.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [bladder, breast, cervix, colon_rectum, esophagus, head_and_neck, kidney,
          liver_bile_duct, lung, ovary, pancreas, prostate, stomach, uterus]
  by: [sex]
  onset: piecewise
  dwell_times: ../../data/dwell_times_substitute.csv
  first_cancer_only: true
