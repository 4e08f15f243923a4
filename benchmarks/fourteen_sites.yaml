# The 14-site projection that bench_uncertainty.py draws, with substitute times and sensitivities.
command: project
model:
  incidence: ../data/seer_incidence_model_generated.csv
  sites: [bladder, breast, cervix, colon_rectum, esophagus, head_and_neck, kidney,
          liver_bile_duct, lung, ovary, pancreas, prostate, stomach, uterus]
  by: [sex]
  dwell_times: ../data/dwell_times_substitute.csv
  first_cancer_only: true
cohort:
  population: ../data/published/us_population_2015_projected.csv
  age_range: [50, 84]
  life_table:
    file: ../data/published/us_life_table_2019.csv
    where: {race: all}
test:
  sensitivity: ../data/sensitivity_substitute.csv
  specificity: 0.985
screening: {interval: 1, stop_age: 85}
horizon: 10
mortality:
  survival: ../data/seer_survival_model_fitted.csv
