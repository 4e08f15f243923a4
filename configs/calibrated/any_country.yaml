# A base for `extends`. scripts/make_calibrated.py writes the values marked "central draw".
command: project
title: Every cancer, calibrated to three studies of Galleri, on your own country's tables
notes: >-
  The times are fitted to NHS-Galleri, PATHFINDER 2 and CPS-3, in trials/mced_studies. They are times
  within reach of that assay. The sensitivities are a model of the CCGA3 study's. No trial's deaths
  were fitted: those averted come from survival by stage, and the share of that gain which is real
  is a judgement.
needs:
  model.incidence or model.file or model.rates: >-
    a table with site (ICD-10 codes or names), sex, age, cases and person_years, and stage if
    you have it. The person-years may be a table of their own, in model.person_years.
  cohort.population or cohort.age: a table with sex, age and population; or else one age at entry.
  cohort.life_table: a table with sex, age and qx, the chance of dying within the year.
model:
  match_sites: true
  stage_shares: ../../data/england_incidence_model_generated.csv   # for cases with no stage
  by: [sex]
  unstaged: [brain, lymphoid_leukemia, myeloid_neoplasm, plasma_cell_neoplasm, unknown_primary]
  # Mean years within reach of the assay: in the stage of diagnosis, and in each passed through.
  time_to_diagnosis: {I: 0.9123, II: 0.5296, III: 0.6062, IV: 0.7287, unstaged: 0.3289}  # central draw
  time_to_progression: {I: 0.2916, II: 0.08981, III: 0.2962}  # central draw
  site_speed: {pancreas: 1.711, lymphoma: 0.4728}  # central draw
  indolent_share: 0.01679  # central draw
cohort:
  age_range: [50, 77]
test:
  sensitivity: ../../data/sensitivity_ccga3_model_fitted.csv
  specificity: 0.9957
  detection: persistent
  diagnostic_delay: 0.125         # a judgement: about six weeks
screening: {interval: 1}
horizon: 10
mortality:
  survival: ../../data/seer_survival_model_fitted.csv
  real_share: 0.75
  detectable_hazard_ratio: 1.98
  death_factor: ../../data/calibrated/england_death_factors.csv
uncertainty:
  draws: 200
  posterior: ../../data/calibrated/posterior_draws.csv
  resample: [sensitivity]
  inputs:
    test.specificity: {beta: [227735, 978]}   # 978 false positives in NHS-Galleri and PATHFINDER 2
    mortality.real_share: {beta: [6, 2]}      # a judgement, which no trial has tested
    mortality.detectable_hazard_ratio: {log_normal: [2.135, 0.348]}   # CPS-3: 1.08 to 4.22
  entry_ages: 6
  tornado: false                  # doubts.csv compares the inputs with no further runs
