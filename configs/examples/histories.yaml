command: simulate
title: Individual histories from a one-stage model, ready for mced sojourn
notes: The rates are illustrative. The true mean sojourn time is 2.5 years.
sources:
  model.rates: illustrative, from no study
  test.sensitivity: illustrative, from no study
model:
  rates:
    example: {onset: [0.003], progression: [], diagnosis: [0.4]}
cohort: {age: 55, size: 50000}
test: {sensitivity: 0.85}
screening: {rounds: 4, interval: 2, adherence: 0.9}
horizon: 8
export: [histories, screening_histories]
