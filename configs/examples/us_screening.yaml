command: simulate
title: Ten years of annual testing for every cancer, in US adults aged 50-84
notes: >-
  The times are fitted to NHS-Galleri's three rounds, so later ones are extrapolation.
extends: calibrated/us
cohort:
  age_range: [50, 84]
  size: 1000000
screening: {interval: 1, stop_age: 85}
horizon: 10
uncertainty: null   # which leaves the Monte Carlo errors; mced project gives intervals sooner
