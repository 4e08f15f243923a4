# A base for `extends`. scripts/make_calibrated.py writes the values marked "posterior median".
command: project
extends: calibrated/england
title: The NHS-Galleri trial, as calibrated
notes: >-
  The trial's three rounds, attendance and levels of incidence, to its first report; it had 71,122
  people screened and 71,128 controls. Lengthen follow_up for later ones. Its ages were not seen, so
  England's population stands in. Myeloma is unstaged here, so that it has a survival curve: counts
  by stage lack it, and it was about 6% of the early prespecified cancers. Volunteers are likely to
  die less often than the life table and SEER's survival imply, and no deaths were fitted.
cohort:
  relative_risk:    # posterior median
    default: {early: 1.081, III: 0.7887, IV: 0.8041}
    brain: 1.37
    breast: 1.37
    cervix: 1.37
    gallbladder: 1.37
    kidney: 1.37
    lymphoid_leukemia: 1.37
    melanoma: 1.37
    myeloid_neoplasm: 1.37
    other: 1.37
    prostate: 1.37
    sarcoma: 1.37
    thyroid: 1.37
    unknown_primary: 1.37
    urothelial_tract: 1.37
    uterus: 1.37
screening: {rounds: 3, interval: 1, adherence: [0.99, 0.91, 0.88]}
follow_up: 1.4167
uncertainty:
  posterior: ../../data/calibrated/nhs_galleri_draws.csv
  posterior_include: [cohort]     # the trial's own levels of incidence
