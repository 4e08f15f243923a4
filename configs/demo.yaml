command: project
title: Three annual tests for every cancer, in US adults aged 50-77
extends: calibrated/us    # the model, test, population and survival, and the posterior for intervals
screening: {rounds: 3, interval: 1, adherence: 0.9}
follow_up: 2
