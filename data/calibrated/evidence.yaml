# What the brief says of the evidence, in words for a committee. Each text is used only where a
# run's inputs are those that it is about. Check `misses` whenever the calibration is run again.
calibration:
  rests_on: >-
    How long cancers can be detected before symptoms is fitted to three studies of Galleri: the
    NHS-Galleri trial, PATHFINDER 2 and CPS-3. Fitting them does not prove the model right.
  misses:
    - >-
      The model is a little optimistic about NHS-Galleri. For the trial's 12 main cancers, it has 3%
      fewer at stage III or IV with testing, where the trial had 3% more; and 18% fewer at stage IV,
      where the trial had 14% fewer.
    - >-
      Against PATHFINDER 2, it finds too few cancers early (39% at stage I or II, against 53%). Of
      the kinds of cancer that the study singled out, its test finds 61%, where the real one found 70%.
    - Results for one kind of cancer are less sure than those for all cancers together.

multi_cancer_trials:
  deaths: >-
    No trial of a multi-cancer blood test has reported deaths, so none has shown that such a test
    saves lives.
  rounds: 3     # the most that any has tried
  interval: 1   # the only one, in years

# By the names in assays/assays.yaml. One with `trials` of its own is no multi-cancer test.
assays:
  galleri:
    name: Galleri
    rests_on: >-
      How often Galleri finds a cancer comes from people already diagnosed (the CCGA3 study), and
      its false alarms from NHS-Galleri and PATHFINDER 2.
  cancerguard:
    name: Cancerguard
    rests_on: How often Cancerguard finds a cancer comes, second-hand, from its maker's brochure.
  lung_ct:
    name: lung CT
    rests_on: >-
      How often lung CT finds a cancer is assumed. How early it can do so, and its false alarms,
      come from the US National Lung Screening Trial, whose first round found about a third fewer
      cancers than the model's.
    trials: >-
      Trials of lung CT in smokers found fewer deaths from lung cancer. They do not show the same
      for people at lower risk, and the deaths here were not fitted to them.

# By file, in the data folder.
incidence:
  us_incidence_model_generated.csv: Cancer rates are a smooth fit to US figures of 2019.
  england_incidence_model_generated.csv: Cancer rates are a smooth fit to English figures of 2013-2018.
survival:
  us_survival_model_fitted.csv: >-
    Survival is that of US patients diagnosed in 2006-2015, updated to 2016-2022 for 14 cancers.
  seer_survival_model_fitted.csv: Survival is that of US patients diagnosed in 2006-2015.
