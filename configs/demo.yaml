command: project
title: Three annual tests for eight cancers in US adults aged 50-74
notes: >-
  The incidence table is model-generated, from fits to SEER 2006-2015, and so are the survival
  curves. The sojourn times and sensitivities are working hypotheses in the range that Lange et al.
  explore, and describe no real test.
model:
  incidence: ../data/us_incidence_model_generated.csv
  sites: [bladder, colon_rectum, esophagus, liver_bile_duct, lung, pancreas, stomach, uterus]
  by: [sex]
  omst: {default: 2, colon_rectum: 4}   # overall mean sojourn time, years
  lmst: 0.75                            # of which in the advanced stage, if it is reached
cohort:
  population: ../data/published/us_population_2015_projected.csv
  age_range: [50, 74]
  life_table:
    file: ../data/published/us_life_table_2019.csv
    where: {race: all}
test:
  sensitivity: {early: 0.3, advanced: 0.8}
  specificity: 0.995
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 2
mortality:
  survival: ../data/us_survival_model_fitted.csv
