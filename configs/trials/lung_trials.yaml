command: calibrate
title: Lung CT, fitted to the NLST and predicting NELSON
notes: >-
  The NLST's totals by stage are fitted here; scripts/make_evidence.py fits its counts by year in
  their place. The structure and priors were settled on those counts, before NELSON was predicted.
  Incidence is model-generated, and survival is fitted to SEER's. No deaths are fitted. Everyone in
  the NLST is taken to attend, so the sensitivities include its attendance.
model:
  incidence: ../../data/seer_incidence_model_generated.csv
  sites: [lung]
  by: [sex]
  dwell_times: 1              # free
test: {sensitivity: 0.5}      # free
cohort:
  age: 61
  life_table: {file: ../../data/published/us_life_table_2019.csv, where: {race: all}}
mortality:
  survival: ../../data/seer_survival_model_fitted.csv

free:
  Dwell time, I: {keys: model.dwell_times.I, log_normal: [1.5, 0.8]}
  Dwell time, II: {keys: model.dwell_times.II, log_normal: [0.7, 0.8]}
  Dwell time, III: {keys: model.dwell_times.III, log_normal: [0.7, 0.8]}
  Dwell time, IV: {keys: model.dwell_times.IV, log_normal: [0.7, 0.8]}
  Indolent share: {keys: model.indolent_share, uniform: [0, 0.2]}
  CT sensitivity, I-II: {keys: test.sensitivity.early, beta: [2, 2]}
  CT sensitivity, III-IV: {keys: test.sensitivity.advanced, beta: [4, 1.5]}

studies:
  NLST:
    cohort: {female_share: 0.41}
    control_test: {sensitivity: 0.3}
    screening: {rounds: 3, interval: 1}
    horizon: 6.5
    arm_sizes: {screened: 26722, control: 26732}
    free:
      Risk: {keys: cohort.relative_risk, log_normal: [3, 0.5]}
      Radiography, I-II: {keys: control_test.sensitivity.early, beta: [2, 4]}
      Radiography, III-IV: {keys: control_test.sensitivity.advanced, beta: [2, 2]}
    targets:
      # N Engl J Med 2011;365:395-409.
      Stage I-II, CT: {use: fit, measure: count, arm: screened, stages: early, observed: 593}
      Stage I-II, radiography: {use: fit, measure: count, arm: control, stages: early, observed: 363}
      Stage III, CT: {use: fit, measure: count, arm: screened, stages: III, observed: 221}
      Stage III, radiography: {use: fit, measure: count, arm: control, stages: III, observed: 231}
      Stage IV, CT: {use: fit, measure: count, arm: screened, stages: IV, observed: 226}
      Stage IV, radiography: {use: fit, measure: count, arm: control, stages: IV, observed: 335}
      Death ratio: {use: hold_out, measure: death_ratio, observed: 0.80, lower: 0.733, upper: 0.932}

  NELSON:
    # Men, against no screening. Their age and risk are assumed, so only ratios are shown.
    cohort: {age: 58, female_share: 0, relative_risk: 3}
    screening: {ages: [58, 59, 61, 63.5], adherence: 0.9}
    horizon: 10
    arm_sizes: {screened: 6583, control: 6612}
    targets:
      # De Koning et al., N Engl J Med 2020; the counts as Feng et al., JAMA 2024, give them.
      I-II ratio: {use: hold_out, measure: ratio, stages: early, numerator: 168, denominator: 71}
      III-IV ratio: {use: hold_out, measure: ratio, stages: advanced, numerator: 153, denominator: 216}
      IV ratio: {use: hold_out, measure: ratio, stages: IV, numerator: 92, denominator: 139}
      Death ratio: {use: hold_out, measure: death_ratio, observed: 0.76, lower: 0.61, upper: 0.94}
