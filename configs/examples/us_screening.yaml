command: simulate
title: Ten years of annual testing for 14 cancers in US adults aged 50-84
notes: >-
  The incidence is model-generated, and the survival curves are fitted to SEER. The dwell times (an
  expert panel's) and the sensitivities (pooled over cancers, from a case-control study) are
  substitutes for values that nobody has measured. Inputs of this kind overstated the stage shift
  seen in NHS-Galleri.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [bladder, breast, cervix, colon_rectum, esophagus, head_and_neck, kidney,
          liver_bile_duct, lung, ovary, pancreas, prostate, stomach, uterus]
  by: [sex]
  dwell_times: ../../data/dwell_times_substitute.csv
  first_cancer_only: true
cohort:
  population: ../../data/published/us_population_2015_projected.csv
  age_range: [50, 84]
  life_table:
    file: ../../data/published/us_life_table_2019.csv
    where: {race: all}
  size: 5000000
test:
  sensitivity: ../../data/sensitivity_substitute.csv
  specificity: 0.985
screening: {interval: 1, stop_age: 85}
horizon: 10
mortality:
  survival: ../../data/us_survival_model_fitted.csv
