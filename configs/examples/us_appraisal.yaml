extends: calibrated/us
command: project
title: Cost-effectiveness of annual testing at 50-79 in the US, on second-hand Medicare costs
notes: >-
  The costs of cancer are a smooth fit to second-hand Medicare figures, in dollars of 2016, and are
  applied at every age. They are of all cancer-related care, so a death has no further cost. No
  price is adjusted for inflation.
sources:
  economics.costs.test: second-hand, as commonly quoted for Galleri
  economics.costs.treatment: &medicare >-
    second-hand, Medicare's in Reddy et al., Curr Med Res Opin 2022,
    doi:10.1080/03007995.2022.2047536
  economics.costs.care_by_year: *medicare
  economics.utilities: illustrative, from no study
  economics.utilities.healthy: Ara and Brazier, Value Health 2010;13:509-518, for England
  economics.threshold: a judgement
  readouts.counts: Liu et al., Ann Oncol 2020;31:745-759, for another test
  readouts.work_up: illustrative, from no study
  readouts.work_up.cost: >-
    second-hand, the mean over sites in GRAIL's repository Madhavan_Screening_Systems; price year
    unknown
  screening.uptake: illustrative, from no study
  screening.adherence: illustrative, from no study
  budget_impact.roll_out: illustrative, from no study
  uncertainty.inputs.cancer costs: a judgement
  uncertainty.inputs.work-up costs: a judgement
cohort:
  population: null
  age_range: null
  age: 50
  female_share: 0.5
screening: {interval: 1, stop_age: 80, uptake: 0.7, adherence: 0.9}
horizon: 35
economics:
  currency: USD
  threshold: 100000
  costs:
    test: 949
    treatment: {file: ../../data/us_costs_model_fitted.csv, where: {care_year: 1}}
    care_by_year:
      2: {file: ../../data/us_costs_model_fitted.csv, where: {care_year: 2}}
      3-5: {file: ../../data/us_costs_model_fitted.csv, where: {care_year: 3-5}}
  utilities:
    healthy: ../../data/published/utilities_ara_brazier.csv
    cancer_multiplier: {I: 0.97, II: 0.94, III: 0.88, IV: 0.75, unstaged: 0.88}
    false_positive_loss: 0.01
readouts:
  counts: ../../data/published/tspp_liu2020_confusion.csv
  diseases: {default: Others, colon_rectum: CRC, esophagus: UGI, stomach: UGI, head_and_neck: HN,
             pancreas: PG, gallbladder: PG}
  work_up:
    cost: 2100
    procedures:
      ct: {default: 1, CRC: 0.3}
      endoscopy: {default: 0, CRC: 1, UGI: 1}
    second: {cost: 2100, procedures: {ct: 1, pet: 0.5}}
budget_impact:
  population: ../../data/us_population_2023_model_fitted.csv
  years: 5
  roll_out: [0.1, 0.3, 0.6, 1]
uncertainty:        # added to the base's draws
  inputs:
    cancer costs:
      gamma: {cv: 0.2}
      keys: [economics.costs.treatment, economics.costs.care_by_year]
    work-up costs:
      gamma: {cv: 0.3}
      keys: [readouts.work_up.cost, readouts.work_up.second.cost]
  willingness_to_pay: [0, 250000, 500000, 750000, 1000000, 1250000, 1500000, 2000000]
