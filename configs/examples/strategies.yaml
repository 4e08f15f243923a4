command: project
title: Annual, biennial and triennial testing from 55 to 74, by benefit, harm and cost
notes: >-
  The costs and utilities are illustrative, and come from no study. The incidence is
  model-generated, the survival curves are fitted to SEER, and the dwell times and sensitivities are
  substitutes. The confusion matrix is that of another test (Liu et al. 2020).
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [breast, colon_rectum, esophagus, head_and_neck, kidney, liver_bile_duct, lung, ovary,
          pancreas, prostate, stomach, uterus]
  by: [sex]
  dwell_times: ../../data/dwell_times_substitute.csv
  first_cancer_only: true
cohort:
  age: 55
  female_share: 0.51
  life_table:
    file: ../../data/published/us_life_table_2019.csv
    where: {race: all}
test:
  sensitivity: ../../data/sensitivity_substitute.csv
  specificity: 0.985
  detection: persistent
screening: {interval: 1, stop_age: 75}
horizon: 25
mortality:
  survival: ../../data/us_survival_model_fitted.csv
  real_share: 0.75
economics:
  costs:
    test: 500
    false_positive: 3000
    treatment: {I: 50000, II: 75000, III: 110000, IV: 150000}
    cancer_death: 50000
  utilities:
    healthy: 0.85
    cancer: {I: 0.8, II: 0.77, III: 0.7, IV: 0.6}
    cancer_years: 5
    false_positive_loss: 0.01
  discount_rate: 0.03
readouts:
  counts: ../../data/published/tspp_liu2020_confusion.csv
  diseases: {default: Others, breast: Breast, colon_rectum: CRC, esophagus: UGI, stomach: UGI,
             head_and_neck: HN, kidney: Kidney, lung: Lung, pancreas: PG, prostate: Prostate,
             uterus: Uterus}
sweep:
  frequency:
    triennial: {screening.interval: 3}
    biennial: {screening.interval: 2}
    annual: {screening.interval: 1}
