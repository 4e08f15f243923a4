command: design
extends: calibrated/us
title: One test for everyone, to show three performance goals
notes: The size, goals and width are illustrative.
cohort: {age_range: [50, 84]}
screening: {rounds: 1}
follow_up: 1                # years in which interval cancers are counted
mortality: null             # no deaths are counted
trial:
  size: 35000
  designs: [single_arm]
  goals:                    # each is met if the lower confidence limit is above it
    ppv: 0.4
    episode_sensitivity: 0.28
    specificity: 0.994
  widths: {detection_rate: 0.0015}
entry_ages: 6               # for speed
