command: calibrate
title: The National Lung Screening Trial against its projection
notes: >-
  Nothing is fitted here. The inputs are those of Lange et al., section 3.2, with model-generated US
  incidence in place of registry counts, and everyone entering at 61. Results are from N Engl J Med
  2011;365:395-409. The sojourn times and sensitivities are MISCAN-Lung's, averaged with weights from
  this same trial, so the comparison is not wholly independent of it.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [lung]
  unknown_stage: drop
  risk_multiplier: 3
  omst: 4
  lmst: 1.4
  onset: hypoexponential
  phases: 11
cohort: {age: 61}
test:                                   # low-dose CT; these are preclinical sensitivities
  sensitivity: {early: 0.35, advanced: 0.81}
control_test:                           # radiography
  sensitivity: {early: 0.13, advanced: 0.56}
screening: {rounds: 3, interval: 1}
follow_up: 4.5
arm_sizes: {screened: 26722, control: 26732}

targets:
  III/IV ratio: {use: hold_out, measure: ratio, stages: advanced, numerator: 447, denominator: 566}
  I/II ratio: {use: hold_out, measure: ratio, stages: early, numerator: 593, denominator: 363}
  III/IV, CT: {use: hold_out, measure: count, arm: screened, stages: advanced, observed: 447}
  III/IV, radiography: {use: hold_out, measure: count, arm: control, stages: advanced, observed: 566}
  I/II, CT: {use: hold_out, measure: count, arm: screened, stages: early, observed: 593}
  I/II, radiography: {use: hold_out, measure: count, arm: control, stages: early, observed: 363}
  Episode sensitivity, CT:
    use: hold_out
    measure: episode_sensitivity
    observed: 0.94
    note: Screen-detected over those plus interval cancers. It is not the preclinical sensitivity.
