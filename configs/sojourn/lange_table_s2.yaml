command: sojourn
title: MISCAN-Lung collapsed to early and advanced sensitivities (Lange et al., Table S2)
notes: The inputs are Tables S1, S3 and S4 of Lange et al. 2023, and the inner cells of Table S2.
method: stages
stages:
  dwell_times: ../../data/published/sojourn_miscan_s3_stage_sojourn.csv
  transitions: ../../data/published/sojourn_miscan_s4_transitions.csv
  proportions: ../../data/published/sojourn_miscan_s1_stage_proportions.csv
  sensitivities: ../../data/published/sojourn_miscan_s2_sensitivities.csv
