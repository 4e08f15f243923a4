command: tspp
title: Simulation in the diagnostic setting (DiRienzo et al., Table 7)
notes: The test is the paper's invented one (its Table 5). D3 has no readout.
seed: 1
incidence: 0.07
adjust: false
interval: wald
study:
  controls: 500
  cases: 500
  replicates: 10000
  readouts: [Negative, D1, D2]
  control: [0.50, 0.25, 0.25]
  diseases:
    D1: {share: 0.5, readouts: [0.03, 0.95, 0.02]}
    D2: {share: 0.4, readouts: [0.05, 0.03, 0.92]}
    D3: {share: 0.1, readouts: [0.10, 0.40, 0.50]}
sweep:
  table:
    7a: {}
    7b: {study.controls: 1000, study.cases: 1000}
    7c: {study.controls: 2000, study.cases: 2000}
