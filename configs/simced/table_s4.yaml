command: project
title: SiMCED, Table S4. Fifteen scenarios, on substitute and back-solved inputs
extends: base_case.yaml
horizon: 10   # the paper stops here, before the youngest reach stop_age
sweep:
  scenario:
    base case: {}
    biennial: {screening.interval: 2}
    triennial: {screening.interval: 3}
    uptake 90%: {screening.uptake: 0.9}
    uptake 70%: {screening.uptake: 0.7}
    uptake 50%: {screening.uptake: 0.5}
    adherence 90%: {screening.adherence: 0.9}
    adherence 70%: {screening.adherence: 0.7}
    adherence 50%: {screening.adherence: 0.5}
    sensitivity 80%: {test.sensitivity_multiplier: 0.8}
    slower dwell times: {model.dwell_multiplier: 1.25}
    faster dwell times: {model.dwell_multiplier: 0.75}
    20 years: {horizon: 20}
    50 years: {horizon: 50}
    one-time: {screening.rounds: 1}
