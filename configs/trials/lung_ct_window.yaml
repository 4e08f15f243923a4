command: calibrate
extends: calibrated/us
title: How much longer CT sees a lung cancer than the calibrated blood test does
notes: >-
  This gives the window of the assay lung_ct. It is fitted to the NLST's cancers by arm and stage, and
  no death is fitted. CT's sensitivities are assumed. Radiography's are free, on the same window. The
  incidence and survival are those of the trial's time, and everyone is taken to attend.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [lung]
cohort: {population: null, age_range: null, age: 61, female_share: 0.41}
test: {assay: lung_ct}
control_test: {assay: lung_ct}
screening: {rounds: 3}
horizon: 6.5
mortality: {survival: ../../data/seer_survival_model_fitted.csv}
uncertainty: null
arm_sizes: {screened: 26722, control: 26732}

free:
  Window: {keys: [test.window, control_test.window], log_normal: [3, 0.55]}
  Risk, I-II: {keys: cohort.relative_risk.early, log_normal: [3, 0.5]}
  Risk, III-IV: {keys: cohort.relative_risk.advanced, log_normal: [3, 0.5]}
  Radiography: {keys: control_test.sensitivity_multiplier, beta: [2, 4]}
targets:
  # N Engl J Med 2011;365:395-409.
  Stage I-II, CT: {use: fit, measure: count, arm: screened, stages: early, observed: 593}
  Stage I-II, radiography: {use: fit, measure: count, arm: control, stages: early, observed: 363}
  Stage III, CT: {use: fit, measure: count, arm: screened, stages: III, observed: 221}
  Stage III, radiography: {use: fit, measure: count, arm: control, stages: III, observed: 231}
  Stage IV, CT: {use: fit, measure: count, arm: screened, stages: IV, observed: 226}
  Stage IV, radiography: {use: fit, measure: count, arm: control, stages: IV, observed: 335}
  Death ratio: {use: hold_out, measure: death_ratio, observed: 0.80, lower: 0.733, upper: 0.932}
