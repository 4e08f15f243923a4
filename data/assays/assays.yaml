# The assays that `test.assay` can name. `specificity` has the shapes of a beta distribution, and
# `window` the median and the SD of the logarithm of a log-normal one. One that `supplies` no keys of
# its own is a blood test.
galleri:
  sensitivity: ../sensitivity_ccga3_model_fitted.csv
  specificity: [227735, 978]
  remark: >-
    its sensitivities are a model of the CCGA3 study's, and its specificity is that of NHS-Galleri
    and PATHFINDER 2.

cancerguard:
  sensitivity: cancerguard_model_fitted.csv
  specificity: [974, 26]
  window: [1, 0.3]
  remark: >-
    its sensitivities are a model of those in the maker's brochure of October 2025, which is
    second-hand. Its specificity is 97.4%. The number of controls was not seen, and is taken as 1,000.

lung_ct:
  sensitivity: lung_ct_assumed.csv
  specificity: [57480, 17646]
  window: [3.91, 0.15]  # scripts/make_assays.py writes this
  supplies: {detection: independent, diagnostic_delay: 0, real_share: 1, detectable_hazard_ratio: 1}
  remark: >-
    its sensitivities are assumed, and its window is fitted to the NLST's stages, not its deaths.
    It finds about half as many again as that trial did in the first round.
    Its specificity is that of the NLST's own criteria (Pinsky et al. 2015); Lung-RADS gives about 92%.
