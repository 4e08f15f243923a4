command: design
extends: calibrated/us
title: A three-round trial with stage endpoints
notes: >-
  The trial's size and dilution are illustrative. It shows that, as in NHS-Galleri, a year after the
  third test stage IV has fallen, but stages III and IV together have not.
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 1                # years after the last screen
mortality: null             # no deaths are counted
trial:
  size: 140000              # both arms together
  allocation: 1             # screened for each control
  alpha: 0.05               # two-sided
  power: 0.9                # for required_size
  endpoints: [stage_iv, advanced]
  designs: [standard, intended_effect]
  contamination: 0.02       # of controls, who get the test elsewhere
  loss_to_follow_up: 0.01   # each year
entry_ages: 6               # for speed
