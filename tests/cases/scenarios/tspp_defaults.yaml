command: tspp
counts: ../../../data/published/tspp_liu2020_confusion.csv
incidence: 0.013
