command: tspp
title: Fixed against estimated case shares (DiRienzo et al., section 6)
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
  control: [0.98, 0.01, 0.01]
  diseases:
    D1: {share: 0.5, readouts: [0.25, 0.65, 0.10]}
    D2: {share: 0.4, readouts: [0.30, 0.20, 0.50]}
    D3: {share: 0.1, readouts: [0.60, 0.20, 0.20]}
sweep:
  setting:
    screening: {}
    diagnostic:
      incidence: 0.07
      study.control: [0.50, 0.25, 0.25]
      study.diseases.D1.readouts: [0.03, 0.95, 0.02]
      study.diseases.D2.readouts: [0.05, 0.03, 0.92]
      study.diseases.D3.readouts: [0.10, 0.40, 0.50]
  d2_share:
    40%: {}
    10%: {study.diseases.D2.share: 0.1, study.diseases.D3.share: 0.4}
  size:
    500 each: {}
    1000 each: {study.controls: 1000, study.cases: 1000}
    2000 each: {study.controls: 2000, study.cases: 2000}
  case_shares: [sample, known]
