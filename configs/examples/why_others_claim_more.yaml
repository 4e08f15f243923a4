command: project
title: Why other models claim more, for annual tests at 50-79
notes: >-
  Sasieni et al. (Br J Cancer 2023;129:72, whose correction was not seen) and Kansal et al. (Am J
  Manag Care 2024;30(12)) had to assume how long a cancer can be found. Their figures are from the
  abstracts. This sets the calibrated model beside the same one with times of that kind, and then
  with the whole survival gain taken as real and no delay to diagnosis. The assumed times are not
  those papers' own inputs: they are the fastest that Hubbell et al. (2021) gave lung cancer, at
  every site. The price and the utilities are illustrative, and serve only to count QALYs.
sources:
  economics.costs: illustrative, from no study
  economics.utilities: illustrative, from no study
  economics.utilities.healthy: Ara and Brazier, Value Health 2010;13:509-518, for England
extends: calibrated/england
cohort: {population: null, age_range: null, age: 50, female_share: 0.51}
screening: {interval: 1, stop_age: 80}
horizon: 35
economics:
  costs: {test: 150}
  utilities:
    healthy: ../../data/published/utilities_ara_brazier.csv
    cancer_multiplier: {I: 0.97, II: 0.94, III: 0.88, IV: 0.75, unstaged: 0.88}
  strategy_axes: []
uncertainty: null

sweep:
  country:
    England: {}
    US:
      model.incidence: ../../data/us_incidence_model_generated.csv
      cohort.life_table: {file: ../../data/published/us_life_table_2019.csv, where: {race: all}}
      mortality.survival: ../../data/us_survival_model_fitted.csv
      mortality.death_factor: ../../data/calibrated/us_death_factors.csv
  inputs:
    calibrated: {}
    times assumed: &assumed
      model.time_to_diagnosis: {I: 1.5, II: 0.75, III: 0.5, IV: 0.25, unstaged: 1}
      model.time_to_progression: {I: 1.5, II: 0.75, III: 0.5}
    times and whole gain assumed:
      <<: *assumed
      mortality.real_share: 1
      test.diagnostic_delay: 0

published:
  Sasieni et al. 2023: {result: lifetime_deaths_averted_per_100k, value: 2029, where: {country: England}}
  Kansal et al. 2024: {result: qalys_per_100k, value: 14000, where: {country: US}}
