command: tspp
title: Half counts at 99.5% specificity (DiRienzo et al., Table 8)
notes: The test is the paper's invented one (its Table 5). D3 has no readout.
seed: 1
incidence: 0.016
adjust: false
interval: wald
study:
  controls: 500
  cases: 500
  replicates: 10000
  readouts: [Negative, D1, D2]
  control: [0.995, 0.0025, 0.0025]
  diseases:
    D1: {share: 0.5, readouts: [0.25, 0.65, 0.10]}
    D2: {share: 0.1, readouts: [0.30, 0.20, 0.50]}
    D3: {share: 0.4, readouts: [0.60, 0.20, 0.20]}
sweep:
  size:
    500 each: {}
    1000 each: {study.controls: 1000, study.cases: 1000}
    2000 each: {study.controls: 2000, study.cases: 2000}
  adjust: [true, false]
