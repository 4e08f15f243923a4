command: project
title: Ten years of annual screening in England, calibrated to NHS-Galleri
notes: >-
  The times are fitted to the trial's three rounds, so later ones are extrapolation.
extends: calibrated/england
screening: {rounds: 10, interval: 1}
follow_up: 1
