command: design
extends: calibrated/nhs_galleri
title: The chance that NHS-Galleri's later follow-up shows fewer deaths
notes: >-
  A forecast, to which no death in the trial was fitted. The model's times and levels of incidence
  are fitted to the trial's diagnoses, so the draws already hold the results so far. Deaths come from
  SEER 2006-2015 survival by stage, scaled to England's register, with no allowance for newer
  treatment. Two things are judgements: the share of the survival gain that is real, and that
  volunteers die of other causes at half the life table's rates.
  Nobody is screened after the third round. The trial's own plan of analysis
  was not seen: the date, the endpoints and the two-sided 5% level here are assumed.
test:
  target_sites: [anus, bladder, colon_rectum, esophagus, head_and_neck, liver_bile_duct, lung,
                 lymphoma, ovary, pancreas, plasma_cell_neoplasm, stomach]    # the 12 prespecified
trial:
  size: 142250
  accrual_years: 0.875      # 10.5 months
  duration: 8               # about five years after the last entrant's last test
  endpoints: [target_cancer_death, cancer_death]
  designs: [standard, intended_effect]
entry_ages: 6               # for speed
