command: project
extends: calibrated/us
model: {sites: [lung, breast, lymphoma]}
screening: {rounds: 1}
horizon: 1
uncertainty: null
readouts: {counts: ../../../data/published/tspp_liu2020_confusion.csv, diseases: {default: Others}}
