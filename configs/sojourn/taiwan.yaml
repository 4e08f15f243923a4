command: sojourn
title: Taiwan breast screening, from two screens without interval cancers
notes: >-
  Counts from the abstract of Yen et al. 1999. The interval of one year is assumed, and ages are
  unknown, so the printed 1.90 years is only a check of plausibility.
method: likelihood
data: ../../data/published/sojourn_taiwan.csv
sensitivity: 1
