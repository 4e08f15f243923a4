command: calibrate
extends: trials/nhs_galleri
title: NHS-Galleri, fitted to its control arm and first round, predicting the rest
notes: >-
  The inputs are those of trials/mced_studies. The structure was chosen with every round in view, so
  the later rounds test the fitted inputs, but not that choice.
studies:
  NHS-Galleri:
    targets:
      Stage I-II, screened: {use: hold_out}
      Stage III, screened: {use: hold_out}
      Stage IV, screened: {use: hold_out}
      True positives, round 2: {use: hold_out}
      True positives, round 3: {use: hold_out}
      Found in I-II, round 2: {use: hold_out}
      Found in I-II, round 3: {use: hold_out}
      Episode sensitivity, round 2: {use: hold_out}
      Episode sensitivity, round 3: {use: hold_out}
      Found per test, 50-59: {use: hold_out}
      Found per test, 70 and over: {use: hold_out}
