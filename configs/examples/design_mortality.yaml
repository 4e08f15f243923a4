command: design
extends: calibrated/us
title: A five-round trial of all cancers, with stage and mortality endpoints
notes: >-
  The model and test are calibrated to NHS-Galleri, which gave stages and no deaths. Deaths come
  from SEER's survival by stage. The healthy-volunteer effect, the real share of the survival gain
  and the trial's assumptions are illustrative, and are not in the intervals.
cohort:
  age_range: [50, 74]
  # In place of the default volunteers: a deficit that is mostly of advanced cancers, and fades.
  mortality_multiplier: 0.6
  relative_risk: 0.9
  healthy_volunteer: {I: 1, II: 0.9, III: 0.7, IV: 0.5, unstaged: 0.7}
screening: {rounds: 5, interval: 1, uptake: 0.95, adherence: 0.85}
horizon: 8                  # years after entry
mortality:
  real_share: 0.75          # of the survival gain between stages
trial:
  size: 200000              # both arms together
  endpoints: [cancer_death, stage_iv]
  designs: [standard, intended_effect]
  contamination: 0.05
  loss_to_follow_up: 0.01   # each year
entry_ages: 6               # for speed
