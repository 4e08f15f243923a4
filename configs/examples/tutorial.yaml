command: fit
title: Lung and pancreas, from a registry export
notes: The table is laid out as a SEER*Stat export, but its counts are model-generated.
model:
  incidence: ../../data/seerstat_export_model_generated.csv
  sites: [Lung and Bronchus, Pancreas]
  by: [sex]
  omst: 2      # years from onset to diagnosis, on average
  lmst: 0.5    # years in the advanced stage, for a cancer that reaches it
sweep:
  model.omst: [1.5, 3]
