command: project
title: Three annual tests from age 65, with doubt about attendance and survival as well
notes: The distributions here are illustrative. The other inputs are drawn as in calibrated/us.
sources:
  screening.adherence: illustrative, from no study
  uncertainty.inputs.screening.adherence: illustrative, from no study
  uncertainty.inputs.mortality.real_share: illustrative, from no study
extends: calibrated/us
cohort: {age: 65, population: null, age_range: null}
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 2
uncertainty:
  inputs:
    screening.adherence: {uniform: [0.8, 1]}
    mortality.real_share: {uniform: [0.5, 1]}
  tornado: true
