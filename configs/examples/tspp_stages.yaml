command: tspp
title: Accuracy and predictive value by stage and by sex
notes: Every count, share and incidence here is illustrative. None describes a real test or registry.
sources:
  incidence: illustrative, from no study
  case_shares: illustrative, from no study
  strata: illustrative, from no study
counts:
  file: ../../data/tspp_illustrative_counts.csv
  columns: {stratum: sex}
correct_readout: {Colon: Colorectal, Rectum: Colorectal}   # two diseases, one readout
indeterminate: {No tissue: positive, Assay failed: exclude}
incidence: 0.012
case_shares: {Lung: 0.20, Colon: 0.11, Rectum: 0.05, Pancreas: 0.05, Other: 0.59}
stage_shares: ../../data/tspp_illustrative_stage_shares.csv   # or sample
strata:
  Female:
    incidence: 0.010
    case_shares: {Lung: 0.21, Colon: 0.12, Rectum: 0.04, Pancreas: 0.05, Other: 0.58}
    stage_shares: ../../data/tspp_illustrative_stage_shares.csv
  Male:
    incidence: 0.014
    case_shares: {Lung: 0.19, Colon: 0.10, Rectum: 0.06, Pancreas: 0.05, Other: 0.60}
    stage_shares: ../../data/tspp_illustrative_stage_shares.csv
