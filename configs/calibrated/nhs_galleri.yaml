# A base for `extends`. scripts/make_calibrated.py writes the values marked "central draw".
command: project
extends: calibrated/england
title: The NHS-Galleri trial, as calibrated
notes: >-
  The trial's three rounds, attendance and levels of incidence, to its first report; it had 71,122
  people screened and 71,128 controls. Lengthen follow_up for later ones. Its ages were not seen, so
  their mean is fitted. Myeloma is unstaged here, so that it has a survival curve: counts
  by stage lack it, and it was about 6% of the early prespecified cancers. Volunteers are likely to
  die less often than the life table and SEER's survival imply, and none of its deaths were fitted.
cohort:
  mean_age: 64.86  # central draw
  relative_risk: # central draw
    default: {early: 0.8808, III: 0.6682, IV: 0.6673}
    brain: 1.211
    breast: 1.211
    cervix: 1.211
    gallbladder: 1.211
    kidney: 1.211
    lymphoid_leukemia: 1.211
    melanoma: 1.211
    myeloid_neoplasm: 1.211
    other: 1.211
    prostate: 1.211
    sarcoma: 1.211
    thyroid: 1.211
    unknown_primary: 1.211
    urothelial_tract: 1.211
    uterus: 1.211
screening: {rounds: 3, interval: 1, adherence: [0.99, 0.91, 0.88]}
follow_up: 1.4167
uncertainty:
  posterior: ../../data/calibrated/nhs_galleri_draws.csv
  posterior_include: [cohort]     # the trial's own ages and levels of incidence
