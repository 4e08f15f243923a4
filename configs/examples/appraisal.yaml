extends: calibrated/england
command: project
title: Cost-effectiveness and budget impact of annual testing at 50-79 in England, on illustrative costs
notes: >-
  Every cost, the utilities of cancer, the uptake, the roll-out and the distributions below are
  illustrative, and come from no study. The healthy utilities are Ara and Brazier's (2010). All else
  is from calibrated/england, whose notes say what its inputs rest on.
sources:
  screening.uptake: illustrative, from no study
  screening.adherence: illustrative, from no study
  economics.costs: illustrative, from no study
  economics.utilities: illustrative, from no study
  economics.utilities.healthy: Ara and Brazier, Value Health 2010;13:509-518, for England
  economics.threshold: a judgement
  economics.discount_rate: a judgement
  budget_impact.roll_out: illustrative, from no study
cohort:
  population: null
  age_range: null
  age: 50
  female_share: 0.51
screening: {interval: 1, stop_age: 80, uptake: 0.7, adherence: 0.9}
horizon: 35
economics:
  currency: GBP
  threshold: 30000
  discount_rate: 0.035
  costs:
    test: 150
    false_positive: 1000
    treatment: {I: 12000, II: 18000, III: 25000, IV: 28000, unstaged: 22000}
    care_by_year:
      2: {I: 2500, II: 4000, III: 7000, IV: 12000, unstaged: 7000}
      3-5: {I: 1000, II: 2000, III: 3500, IV: 8000, unstaged: 4000}
    cancer_death: 8000
  utilities:
    healthy: ../../data/published/utilities_ara_brazier.csv
    cancer_multiplier: {I: 0.97, II: 0.94, III: 0.88, IV: 0.75, unstaged: 0.88}
    false_positive_loss: 0.01
budget_impact:
  population: ../../data/england_population_model_fitted.csv
  years: 5
  roll_out: [0.1, 0.3, 0.6, 1]
uncertainty:        # added to the base's draws
  inputs:
    economics.costs.false_positive: {gamma: {cv: 0.2}}
