command: sojourn
title: Nijmegen breast screening, by four methods side by side
notes: Counts from Geurts et al. 2022, Supplement 4, examples 1 and 2. The control group is Arnhem.
method: [ratio, likelihood, regression, bayes]
data: ../../data/published/sojourn_nijmegen_rounds.csv
control: {cases: 208, person_years: 110523}
sensitivity: 0.87
