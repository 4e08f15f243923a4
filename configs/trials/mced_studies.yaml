command: calibrate
title: All cancers, fitted to NHS-Galleri, PATHFINDER 2 and CPS-3
notes: >-
  A cancer's times depend on the stage in which it would surface. They are times within reach of one
  kind of assay. Incidence is model-generated, and the sensitivities are a model of CCGA3's. No
  paper's full text was opened, so each figure says how it was checked. Each study has its own
  volunteers. Myeloma counts in the trial's stages, as England stages it. The delay to diagnosis is
  a judgement. Only two sites have a speed of their own here, since no figure is of any other.
model:
  incidence: ../../data/england_incidence_model_generated.csv
  by: [sex]
  unstaged: [brain, lymphoid_leukemia, myeloid_neoplasm, unknown_primary]
  time_to_diagnosis: 1        # both are free
  time_to_progression: 0.2
test:
  sensitivity: ../../data/sensitivity_ccga3_model_fitted.csv
  specificity: 0.9957
  detection: persistent
  diagnostic_delay: 0.125
entry_ages: 3

free:
  # One wide prior for every stage: 7 weeks to 4 years (95%), and any scale from 4 days to 3 years.
  Years to diagnosis, I: {keys: model.time_to_diagnosis.I, log_normal: [0.75, 0.85]}
  Years to diagnosis, II: {keys: model.time_to_diagnosis.II, log_normal: [0.75, 0.85]}
  Years to diagnosis, III: {keys: model.time_to_diagnosis.III, log_normal: [0.75, 0.85]}
  Years to diagnosis, IV: {keys: model.time_to_diagnosis.IV, log_normal: [0.75, 0.85]}
  Years to diagnosis, unstaged: {keys: model.time_to_diagnosis.unstaged, log_normal: [0.75, 0.85]}
  Years to progression, I: {keys: model.time_to_progression.I, log_uniform: [0.01, 3]}
  Years to progression, II: {keys: model.time_to_progression.II, log_uniform: [0.01, 3]}
  Years to progression, III: {keys: model.time_to_progression.III, log_uniform: [0.01, 3]}
  Indolent share: {keys: model.indolent_share, uniform: [0, 0.1]}
  Speed, pancreas: {keys: model.site_speed.pancreas, log_normal: [1, 0.5]}
  Speed, lymphoma: {keys: model.site_speed.lymphoma, log_normal: [1, 0.5]}

studies:
  NHS-Galleri:
    cohort:
      population: ../../data/england_population_model_fitted.csv
      age_range: [50, 77]
      life_table: ../../data/england_life_table_model_fitted.csv
    screening: {rounds: 3, interval: 1, adherence: [0.99, 0.91, 0.88]}
    follow_up: 1.4167         # a median of 17 months
    arm_sizes: {screened: 71122, control: 71128}
    free:
      # The ages were not seen. The limits of the two rates by age imply that about 22% of tests were
      # at 50-59 and 31% at 70 and over, which gives this prior. England's own mean is 62.
      Mean age: {keys: cohort.mean_age, log_normal: [65.2, 0.005]}
      # The next three are for the prespecified cancers, by the stage in which they would surface.
      Incidence, I-II: {keys: cohort.relative_risk.default.early, log_normal: [1, 0.3]}
      Incidence, III: {keys: cohort.relative_risk.default.III, log_normal: [1, 0.3]}
      Incidence, IV: {keys: cohort.relative_risk.default.IV, log_normal: [1, 0.3]}
      Incidence, other cancers:
        log_normal: [1, 0.3]
        keys: &others
              [cohort.relative_risk.brain, cohort.relative_risk.breast, cohort.relative_risk.cervix,
               cohort.relative_risk.gallbladder, cohort.relative_risk.kidney,
               cohort.relative_risk.lymphoid_leukemia, cohort.relative_risk.melanoma,
               cohort.relative_risk.myeloid_neoplasm, cohort.relative_risk.other,
               cohort.relative_risk.prostate, cohort.relative_risk.sarcoma,
               cohort.relative_risk.thyroid, cohort.relative_risk.unknown_primary,
               cohort.relative_risk.urothelial_tract, cohort.relative_risk.uterus]
    targets:
      # Sources: ASCO 2026 abstract LBA100; Sasieni et al. 2026; Neal et al. 2026.
      Stage I-II, screened:
        use: fit
        measure: count
        arm: screened
        stages: early
        observed: 647
        checked: abstract
        sites: &prespecified [anus, bladder, colon_rectum, esophagus, head_and_neck, liver_bile_duct,
                              lung, lymphoma, ovary, pancreas, plasma_cell_neoplasm, stomach]
      Stage I-II, control:
        {use: fit, measure: count, arm: control, sites: *prespecified, stages: early, observed: 559,
         checked: abstract}
      Stage III, screened:
        {use: fit, measure: count, arm: screened, sites: *prespecified, stages: III, observed: 364,
         checked: quoted III-IV less the abstract's IV}
      Stage III, control:
        {use: fit, measure: count, arm: control, sites: *prespecified, stages: III, observed: 291,
         checked: quoted III-IV less the abstract's IV}
      Stage IV, screened:
        {use: fit, measure: count, arm: screened, sites: *prespecified, stages: IV, observed: 342,
         checked: abstract}
      Stage IV, control:
        {use: fit, measure: count, arm: control, sites: *prespecified, stages: IV, observed: 397,
         checked: abstract}
      All cancers, control:
        {use: fit, measure: count, arm: control, observed: 3400,
         checked: abstract}
      True positives, round 1:
        {use: fit, measure: true_positives, rounds: 1, observed: 419,
         checked: second-hand}
      True positives, round 2:
        {use: fit, measure: true_positives, rounds: 2, observed: 261,
         checked: second-hand}
      True positives, round 3:
        {use: fit, measure: true_positives, rounds: 3, observed: 257,
         checked: second-hand}
      Found in I-II, round 1:
        {use: fit, measure: stage_share, route: screen, stages: early, rounds: 1,
         observed: 0.396, denominator: 419, checked: second-hand; denominator presumed}
      Found in I-II, round 2:
        {use: fit, measure: stage_share, route: screen, stages: early, rounds: 2,
         observed: 0.402, denominator: 261, checked: second-hand; denominator presumed}
      Found in I-II, round 3:
        {use: fit, measure: stage_share, route: screen, stages: early, rounds: 3,
         observed: 0.37, denominator: 257, checked: second-hand; denominator presumed}
      Episode sensitivity, round 1:
        {use: fit, measure: episode_sensitivity, sites: *prespecified, rounds: 1,
         observed: 0.634, denominator: 445, checked: second-hand; denominator approximate}
      Episode sensitivity, round 2:
        {use: fit, measure: episode_sensitivity, sites: *prespecified, rounds: 2,
         observed: 0.476, denominator: 365, checked: second-hand; denominator approximate}
      Episode sensitivity, round 3:
        {use: fit, measure: episode_sensitivity, sites: *prespecified, rounds: 3,
         observed: 0.507, denominator: 360, checked: second-hand; denominator approximate}
      Found per test, 50-59:
        {use: fit, measure: detection_rate, ages: [50, 59],
         observed: 0.0018, lower: 0.0014, upper: 0.0022, checked: second-hand; age at entry presumed}
      Found per test, 70 and over:
        {use: fit, measure: detection_rate, ages: [70, 77],
         observed: 0.0078, lower: 0.0071, upper: 0.0085, checked: second-hand; age at entry presumed}
      # The rest are made of the same cancers, so they are shown but are no check.
      Episode sensitivity, all cancers, round 1:
        {use: hold_out, measure: episode_sensitivity, rounds: 1, observed: 0.372, denominator: 1127,
         checked: second-hand}
      Episode sensitivity, all cancers, round 2:
        {use: hold_out, measure: episode_sensitivity, rounds: 2, observed: 0.271, denominator: 963,
         checked: second-hand}
      Episode sensitivity, all cancers, round 3:
        {use: hold_out, measure: episode_sensitivity, rounds: 3, observed: 0.267, denominator: 963,
         checked: second-hand}
      III-IV ratio:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: advanced,
         observed: 1.03, lower: 0.92, upper: 1.14, checked: quoted}
      IV ratio:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: IV,
         observed: 0.86, lower: 0.74, upper: 1.00, checked: second-hand}
      # How a round was defined was not seen. It is taken as the 12 months after its test, and its
      # limits come from the control arm's cancers in an average year.
      III-IV ratio, round 1:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: advanced, years: 1,
         observed: 1.19, denominator: 201, checked: abstract; limits approximate}
      III-IV ratio, round 2:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: advanced, years: 2,
         observed: 0.95, denominator: 201, checked: abstract; limits approximate}
      III-IV ratio, round 3:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: advanced, years: 3,
         observed: 0.88, denominator: 201, checked: abstract; limits approximate}
      IV ratio, round 1:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: IV, years: 1,
         observed: 0.91, denominator: 116, checked: abstract; limits approximate}
      IV ratio, round 2:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: IV, years: 2,
         observed: 0.78, denominator: 116, checked: abstract; limits approximate}
      IV ratio, round 3:
        {use: hold_out, measure: ratio, sites: *prespecified, stages: IV, years: 3,
         observed: 0.74, denominator: 116, checked: abstract; limits approximate}

  PATHFINDER 2:
    model: &us
      incidence: ../../data/us_incidence_model_generated.csv
      unstaged: [brain, lymphoid_leukemia, myeloid_neoplasm, plasma_cell_neoplasm, unknown_primary]
    cohort:
      population: {file: ../../data/us_population_2023_model_fitted.csv, add_over: [sex]}
      age_range: [50, 89]
      mean_age: 64
      female_share: 0.562
      life_table: {file: ../../data/published/us_life_table_2019.csv, where: {race: all}}
    screening: {rounds: 1}
    follow_up: 1
    arm_sizes: {screened: 32007}
    free:
      Incidence, prespecified: {keys: cohort.relative_risk.default, log_normal: [1, 0.3]}
      Incidence, other cancers: {keys: *others, log_normal: [1, 0.3]}
    targets:
      # Sources: Nabavizadeh et al. 2026, and GRAIL's release at ASCO 2026 for the new cancers.
      New cancers found:
        {use: fit, measure: count, route: screen, observed: 151, checked: inferred from shares,
         note: "The study's 173 true positives include about 22 recurrences, which the model lacks."}
      Episode sensitivity, all cancers:
        {use: fit, measure: episode_sensitivity, observed: 0.393, lower: 0.349, upper: 0.440,
         checked: second-hand; taken to hold for new cancers}
      Episode sensitivity, prespecified:
        {use: fit, measure: episode_sensitivity, sites: *prespecified, observed: 0.698,
         lower: 0.628, upper: 0.760, checked: second-hand; taken to hold for new cancers}
      # No model that fits NHS-Galleri comes near this, so it is not allowed to bend the times.
      Found in I-II:
        {use: hold_out, measure: stage_share, route: screen, stages: early,
         observed: 0.53, denominator: 151, checked: press; denominator inferred}

  CPS-3:
    # Stored blood (Hubbell et al. 2026). Its figures are themselves a model's estimates. Local is
    # taken as stages I-II, regional as III and distant as IV. The age is assumed.
    model: *us
    cohort: {age: 60}
    targets:
      Years detectable, local:
        {use: fit, measure: detectable_years, stages: early,
         observed: 0.75, lower: 0.47, upper: 1.30, checked: abstract; a model's estimate}
      Years detectable, regional:
        {use: fit, measure: detectable_years, stages: III,
         observed: 0.89, lower: 0.61, upper: 1.33, checked: abstract; a model's estimate}
      Years detectable, distant:
        {use: fit, measure: detectable_years, stages: IV,
         observed: 1.20, lower: 0.84, upper: 1.67, checked: abstract; a model's estimate}
      Years detectable, pancreas:
        {use: fit, measure: detectable_years, sites: pancreas,
         observed: 0.49, lower: 0.26, upper: 0.88, checked: abstract; a model's estimate}
      Years detectable, lymphoma:
        {use: fit, measure: detectable_years, sites: lymphoma,
         observed: 2.45, lower: 1.14, upper: 4.87, checked: abstract; a model's estimate}
