command: sojourn
title: Nijmegen breast screening, by maximum likelihood
notes: Geurts et al. 2022, Supplement 4, example 2, which prints 2.5 years.
method: likelihood
data: ../../data/published/sojourn_nijmegen_rounds.csv
sensitivity: 0.87
