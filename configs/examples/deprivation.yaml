extends: calibrated/england
command: project
title: Three annual tests in England, by deprivation
notes: >-
  The groups' risks, mortality and uptake are illustrative, and come from no study. All else is from
  calibrated/england, whose notes say what its inputs rest on.
sources:
  cohort.groups: illustrative, from no study
  screening.uptake: illustrative, from no study
cohort:
  groups:
    most_deprived:
      share: 0.2
      relative_risk: {lung: 2.5, default: 1.15}   # against the least deprived
      mortality_multiplier: 1.4                   # against the life table
      uptake: 0.5
    middle:                                       # takes the remaining share
      relative_risk: {lung: 1.5, default: 1.05}
      mortality_multiplier: 0.95
    least_deprived:
      share: 0.2
      mortality_multiplier: 0.75
      uptake: 0.8
screening: {rounds: 3, interval: 1, uptake: 0.7}
follow_up: 3
uncertainty: null   # without this line, each group's results also get intervals
