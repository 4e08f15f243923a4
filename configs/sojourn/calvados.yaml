command: sojourn
title: Calvados bowel screening, by regression of observed on expected
notes: >-
  Geurts et al. 2022, Supplement 4, example 4, which prints 1.32 years. Three counts say little:
  each year's average rate gives 0.34 years, or 4.9 with a sensitivity of 0.5.
method: regression
data: ../../data/published/sojourn_calvados.csv
sensitivity: 1
timing: end_of_year      # as published
weights: equal
