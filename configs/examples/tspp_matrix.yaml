command: tspp
title: Accuracy and predictive value by tissue, from a confusion matrix
notes: >-
  The counts are the validation set of Liu et al. (Ann Oncol 2020;31:745-759), as DiRienzo et al.
  arrange it. The incidence of 1.3% is illustrative: use your own population's.
sources:
  counts: Liu et al., Ann Oncol 2020;31:745-759
  incidence: illustrative, from no study
counts: ../../data/published/tspp_liu2020_confusion.csv   # wide, long, or one row per participant
control: Control         # the row of people without cancer
negative: Negative       # the readout that names no cancer
incidence: 0.013         # proportion of the intended population with any of these cancers
case_shares: sample      # or a table of registry shares, with the columns disease and share
