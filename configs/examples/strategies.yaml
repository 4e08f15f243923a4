extends: calibrated/england
command: project
title: The best ages and interval for England within a budget, on illustrative costs
notes: >-
  The costs, the work-ups and the utilities of cancer are illustrative, and come from no study. The
  healthy utilities are Ara and Brazier's (2010), and the confusion matrix is that of another test
  (Liu et al. 2020). All else is from calibrated/england, whose notes say what its inputs rest on.
sources:
  economics.costs: illustrative, from no study
  economics.utilities: illustrative, from no study
  economics.utilities.healthy: Ara and Brazier, Value Health 2010;13:509-518, for England
  economics.limits: illustrative, from no study
  economics.discount_rate: a judgement
  readouts.counts: Liu et al., Ann Oncol 2020;31:745-759, for another test
  readouts.work_up: illustrative, from no study
cohort:
  population: null
  age_range: null
  age: 50
  female_share: 0.51
screening: {interval: 1, stop_age: 80}
horizon: 35
economics:
  currency: GBP
  discount_rate: 0.035
  costs:
    test: 150
    treatment: {I: 12000, II: 18000, III: 25000, IV: 28000, unstaged: 22000}
    cancer_death: 8000
  utilities:
    healthy: ../../data/published/utilities_ara_brazier.csv
    cancer_multiplier: {I: 0.97, II: 0.94, III: 0.88, IV: 0.75, unstaged: 0.88}
  limits: {cost_per_100k: 100000000, false_positives_per_100k: 4000}
readouts:
  counts: ../../data/published/tspp_liu2020_confusion.csv
  diseases: {default: Others, colon_rectum: CRC, esophagus: UGI, stomach: UGI, head_and_neck: HN,
             pancreas: PG}
  work_up:
    cost: {default: 500, CRC: 700, UGI: 600}
    qaly_loss: 0.003
    miss: 0.05
    second: {cost: 900, qaly_loss: 0.005, miss: 0.3}
uncertainty: null   # without this line, each strategy also gets its chance of being best
sweep:
  screening.start_age: [50, 55, 60, 65]
  screening.stop_age: [75, 80]
  screening.interval: [1, 2, 3]
