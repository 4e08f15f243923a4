command: tspp
title: How many cases and controls give intervals 20 points wide?
notes: The test's probabilities, the shares and the incidence are illustrative.
sources:
  incidence: illustrative, from no study
  study.control: illustrative, from no study
  study.diseases: illustrative, from no study
incidence: 0.013
study:
  controls: 2000
  cases: 500
  replicates: 500        # for speed; the default is 10,000
  target_width: 0.20     # upper minus lower limit, on average
  readouts: [Negative, Lung, Colorectal, Pancreas]
  control: [0.994, 0.003, 0.002, 0.001]
  diseases:
    Lung: {share: 0.25, readouts: [0.30, 0.66, 0.02, 0.02]}
    Colorectal: {share: 0.20, readouts: [0.25, 0.02, 0.70, 0.03]}
    Pancreas: {share: 0.10, readouts: [0.20, 0.02, 0.04, 0.74]}
    Other: {share: 0.45, readouts: [0.88, 0.05, 0.04, 0.03]}
sweep:
  study.controls: [4000, 8000, 16000, 32000]
  study.cases: [500, 1000, 2000]
