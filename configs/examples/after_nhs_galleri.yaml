command: project
title: Ten years of annual screening, with inputs calibrated to NHS-Galleri
notes: >-
  The dwell multipliers, sensitivities and risk level are draws from the calibration in
  trials/nhs_galleri, and the model, cohort and test are that scenario's. Its inputs are substitutes:
  model-generated US incidence of 11 cancers, each split into a slow and a fast kind, a structure
  chosen because it fits the trial. The trial had three rounds, so the later ones are extrapolation,
  and the intervals leave out any doubt about that structure. The trial's deaths were not fitted.
  Those here come from model-fitted US survival by stage, the same for both kinds, and count the
  whole gain from an earlier stage as real.
model:
  incidence: ../../data/us_incidence_model_generated.csv    # sexes pooled, for speed; ovary warns
  sites: [anus, bladder, colon_rectum, esophagus, head_and_neck, liver_bile_duct, lung, lymphoma,
          ovary, pancreas, stomach]
  dwell_times: ../../data/dwell_times_substitute.csv
  fast_share: {early: 0.1, advanced: 0.9}
cohort:
  population: ../../data/published/us_population_2015_projected.csv
  age_range: [50, 77]
  life_table: ../../data/published/us_life_table_2019.csv
test:
  sensitivity: {I: 0.39, II: 0.69, III: 0.83, IV: 0.92}    # replaced by the posterior
  specificity: 0.9955
  detection: persistent
screening: {rounds: 10, interval: 1}
follow_up: 1
mortality:
  survival: ../../data/us_survival_model_fitted.csv
uncertainty:
  draws: 200
  posterior: ../../data/nhs_galleri_posterior_draws.csv     # posterior_draws.csv of mced calibrate
  tornado: false                                            # it would have one bar
