command: calibrate
title: NHS-Galleri, calibrated to round 1 and stage I/II, predicting rounds 2 and 3
notes: >-
  Results are from ASCO 2026 abstract LBA100; those of stage III/IV overall, stage IV and the share
  found by the test are from summaries of the journal papers. Counts by round were not seen, so a
  round is the year after its test, and its limits are approximated with a third of the control
  arm's events. The inputs are substitutes: model-generated US incidence and the US population for
  England's, an expert panel's dwell times (for lymphoma, the median of the other sites), and the
  case-control sensitivities of CCGA2. Myeloma is unstaged, so 11 of the 12 cancers are modelled.
  Each is split into a slow and a fast kind, in illustrative shares. That structure and persistent
  detection were chosen with every round in view, so rounds 2 and 3 test the fitted inputs but not
  the choice of structure.
model:
  incidence: ../../data/us_incidence_model_generated.csv    # sexes pooled, for speed; ovary warns
  sites: [anus, bladder, colon_rectum, esophagus, head_and_neck, liver_bile_duct, lung, lymphoma,
          ovary, pancreas, stomach]
  dwell_times: ../../data/dwell_times_substitute.csv
  fast_share: {early: 0.1, advanced: 0.9}
cohort:
  population: ../../data/published/us_population_2015_projected.csv
  age_range: [50, 77]
  life_table: ../../data/published/us_life_table_2019.csv
test:
  sensitivity: {I: 0.39, II: 0.69, III: 0.83, IV: 0.92}
  specificity: 0.9955
  detection: persistent
screening: {rounds: 3, interval: 1}
follow_up: 1
arm_sizes: {screened: 71462, control: 71462}    # half of the 142,924 randomised

free:
  Risk level: {keys: cohort.relative_risk, log_normal: [1, 0.3]}
  Dwell multiplier, I: {keys: model.dwell_multiplier.I, log_normal: [1, 0.8]}
  Dwell multiplier, II: {keys: model.dwell_multiplier.II, log_normal: [1, 0.8]}
  Dwell multiplier, III: {keys: model.dwell_multiplier.III, log_normal: [1, 0.8]}
  Dwell multiplier, IV: {keys: model.dwell_multiplier.IV, log_normal: [1, 0.8]}
  Fast kind's multiplier, I/II: {keys: model.fast_dwell_multiplier.early, log_uniform: [0.02, 1]}
  # Weak priors, with medians within 0.01 of the sensitivities above.
  Sensitivity, I: {keys: test.sensitivity.I, beta: [2, 3]}
  Sensitivity, II: {keys: test.sensitivity.II, beta: [4, 2]}
  Sensitivity, III: {keys: test.sensitivity.III, beta: [6, 1.5]}
  Sensitivity, IV: {keys: test.sensitivity.IV, beta: [8, 1]}

targets:
  # Denominators are a third of the control arm's 688, 397 and 1,247 cancers.
  III/IV ratio, round 1: {use: fit, measure: ratio, stages: [III, IV], rounds: 1, observed: 1.19, denominator: 229.3}
  III/IV ratio, round 2: {use: hold_out, measure: ratio, stages: [III, IV], rounds: 2, observed: 0.95, denominator: 229.3}
  III/IV ratio, round 3: {use: hold_out, measure: ratio, stages: [III, IV], rounds: 3, observed: 0.88, denominator: 229.3}
  IV ratio, round 1: {use: fit, measure: ratio, stages: IV, rounds: 1, observed: 0.91, denominator: 132.3}
  IV ratio, round 2: {use: hold_out, measure: ratio, stages: IV, rounds: 2, observed: 0.78, denominator: 132.3}
  IV ratio, round 3: {use: hold_out, measure: ratio, stages: IV, rounds: 3, observed: 0.74, denominator: 132.3}
  I/II ratio: {use: fit, measure: ratio, stages: [I, II], observed: 1.16, lower: 1.03, upper: 1.30}
  Found by test, round 1: {use: fit, measure: screen_detected_share, rounds: 1, observed: 0.634, denominator: 415.7}
  Found by test, round 2: {use: hold_out, measure: screen_detected_share, rounds: 2, observed: 0.476, denominator: 415.7}
  Found by test, round 3: {use: hold_out, measure: screen_detected_share, rounds: 3, observed: 0.507, denominator: 415.7}
  # Ratios and shares say next to nothing of the risk level, so one count is fitted too.
  Control I/II: {use: fit, measure: count, arm: control, stages: [I, II], observed: 559}
