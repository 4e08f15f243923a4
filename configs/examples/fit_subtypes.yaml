command: fit
title: Every cancer, with times that depend on the stage in which it would surface
notes: >-
  The bundled incidence is model-generated; --set model.incidence=FILE fits registry counts instead.
  The times are illustrative. They are times within reach of one kind of assay, not the tumour's
  whole life.
sources:
  model.time_to_diagnosis: illustrative, from no study
  model.time_to_progression: illustrative, from no study
model:
  incidence: ../../data/us_incidence_model_generated.csv
  by: [sex]
  unstaged: [brain, lymphoid_leukemia, myeloid_neoplasm, plasma_cell_neoplasm, unknown_primary]
  time_to_diagnosis: {I: 0.5, II: 1, III: 0.75, IV: 1, unstaged: 1}   # mean years in the stage of diagnosis
  time_to_progression: {I: 0.2, II: 0.2, III: 0.25}                   # and in each stage passed on the way
