command: sojourn
title: MISCAN-Lung collapsed to overall, early and advanced sojourn (Lange et al., Table S5)
notes: The inputs are Tables S1, S3 and S4 of Lange et al. 2023, as printed.
method: stages
stages:
  dwell_times: ../../data/published/sojourn_miscan_s3_stage_sojourn.csv
  transitions: ../../data/published/sojourn_miscan_s4_transitions.csv
  proportions: ../../data/published/sojourn_miscan_s1_stage_proportions.csv
