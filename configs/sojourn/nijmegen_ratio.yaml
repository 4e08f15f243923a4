command: sojourn
title: Nijmegen breast screening, as prevalence over incidence
notes: >-
  Geurts et al. 2022, Supplement 4, example 1, which pools all rounds and prints 2.1 years.
  The theory calls for first screens alone, so both are given.
method: ratio
data: ../../data/published/sojourn_nijmegen_ratio.csv
sensitivity: 1
