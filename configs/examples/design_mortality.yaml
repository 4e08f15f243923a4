command: design
title: A five-round trial in 14 cancers, with stage and mortality endpoints
notes: >-
  The bundled incidence is model-generated and the bundled survival is model-fitted. The dwell
  times, the healthy-volunteer effect, the real share of the survival gain and the trial assumptions
  are illustrative. The sensitivities are the case-control figures for all cancers of Gainullin et
  al. 2025 (doi:10.1101/2025.08.24.25334244), lowered by an illustrative 30% for preclinical disease.
model:
  incidence: ../../data/us_incidence_model_generated.csv
  sites: [bladder, breast, cervix, colon_rectum, esophagus, head_and_neck, kidney, liver_bile_duct,
          lung, ovary, pancreas, prostate, stomach, uterus]
  by: [sex]
  dwell_times:              # mean years in each stage, if not diagnosed
    default: {I: 2, II: 1, III: 0.75, IV: 0.5}
    breast: {I: 3, II: 2, III: 1, IV: 0.75}
    prostate: {I: 4, II: 4, III: 2, IV: 1}
    pancreas: {I: 1, II: 0.75, III: 0.5, IV: 0.5}
  first_cancer_only: true
cohort:
  population: ../../data/published/us_population_2015_projected.csv
  age_range: [50, 74]
  life_table: ../../data/published/us_life_table_2019.csv
  # Volunteers die less, get fewer cancers, and seldom enter with an advanced one.
  mortality_multiplier: 0.6
  relative_risk: 0.9
  healthy_volunteer: {I: 1, II: 0.9, III: 0.7, IV: 0.5}
test:
  sensitivity: {I: 0.154, II: 0.38, III: 0.678, IV: 0.855}
  sensitivity_multiplier: 0.7
  specificity: 0.985
screening: {rounds: 5, interval: 1, uptake: 0.95, adherence: 0.85}
horizon: 8                  # years after entry
mortality:
  survival: ../../data/us_survival_model_fitted.csv
  real_share: 0.75          # of the survival gain between stages
trial:
  size: 200000              # both arms together
  endpoints: [advanced, stage_iv, cancer_death]
  designs: [standard, intended_effect]
  contamination: 0.05
  loss_to_follow_up: 0.01   # each year
