command: project
title: SiMCED, Figure S4. One-time testing, on substitute and back-solved inputs
extends: base_case.yaml
horizon: 10   # the paper stops here, before the youngest reach stop_age
sweep:
  scenario:
    base case: {}
    one-time: {screening.rounds: 1}
