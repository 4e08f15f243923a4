# Every table and data figure of the four papers, and how each printed number is checked.
# `Exhibit` and `LookUp` in exhibits.py describe the keys. tables.mk reads the names, the paths
# under data/ and `registry_key` from here, so each exhibit spells those out.

# Lange et al. Their registry extracts are not available, so the tolerances allow for other years.

lange/table1:
  title: Cumulative onset and diagnosis
  registry_key: model.incidence
  basis: inferred settings
  each_check:
    file: data/published/lange_table1.csv
    label: "OMST {omst}, LMST {lmst}, age {age}, {printed}"
    table: cumulative
    match: {model.omst: omst, model.lmst: lmst, age: age}
  checks:
    - label: "OMST {omst}, LMST {lmst}, EMST"
      rows: age == 50
      table: models
      match: {model.omst: omst, model.lmst: lmst}
      printed: emst
      ours: emst
      tolerance: 0.1
    - {printed: onset_per_100k, ours: onset_per_100k, tolerance: 0.07 * onset_per_100k}
    - {printed: diagnosis_per_100k, ours: diagnosis_per_100k, tolerance: 0.07 * diagnosis_per_100k}
  differences:
    - reason: >-
        The model-generated incidence is smoothed, which raises the figures at age 50 by 1.5 points.
        On the registry's own counts this cell is within the tolerance.
      only_if_generated: true
      tolerance: 0.5
      values:
        OMST 2, LMST 0.5, age 50, diagnosis_per_100k: 217.6
        OMST 2, LMST 1.0, age 50, onset_per_100k: 292.3
        OMST 2, LMST 1.0, age 50, diagnosis_per_100k: 217.5

lange/table2:
  title: One test for three cancers
  registry_key: model.incidence
  basis: inferred settings
  checks:
    - file: data/published/lange_table2.csv
      label: "{site}, {frequency}, sensitivity {early_sensitivity:.0%}, OMST {omst}"
      table: stage_shift
      match:
        {test.sensitivity.early: early_sensitivity, schedule: frequency, site: site, progression: omst}
      rename: {site: {liver: liver_bile_duct}, progression: {5: slow, 2: fast}}
      printed: stage_shift_percent
      ours: 100 * stage_shift
      tolerance: 1
  differences:
    - reason: The printed figure matches three years of follow-up, where the others match two.
      tolerance: 0.15
      values:
        liver, annual, sensitivity 30%, OMST 5: 27.3
        liver, annual, sensitivity 70%, OMST 5: 53.6
    - reason: Very likely a misprint of 34.3.
      tolerance: 0.15
      values:
        liver, biennial, sensitivity 70%, OMST 2: 34.3

lange/figure2:
  title: Fitted lung cancer incidence
  registry_key: model.incidence

lange/figure3:  # the four points that section 3.3 quotes
  title: Stage shift by sojourn time
  registry_key: model.incidence
  basis: inferred settings
  checks:
    - file: data/published/lange_text.csv
      rows: analysis == 'figure3'
      label: "stage shift, OMST {omst:g}, follow-up {follow_up:g}"
      table: stage_shift
      where: {site: lung, test.sensitivity.early: 1}
      match: {model.omst: omst, follow_up: follow_up}
      printed: value
      ours: 100 * stage_shift
      tolerance: 2

lange/nlst:  # section 3.2
  title: The National Lung Screening Trial
  registry_key: model.incidence
  basis: inferred settings
  each_check: {file: data/published/lange_text.csv, printed: value}
  checks:
    - label: EMST
      rows: quantity == 'emst_years'
      table: sojourn_times
      where: {site: lung, comparator: radiography}
      ours: emst
      tolerance: 0.2
    - label: stage shift against {comparator}
      rows: analysis == 'nlst' and quantity == 'stage_shift_percent'
      table: stage_shift
      where: {site: lung}
      match: {comparator: comparator}
      rename: {comparator: {no screening: no_screening}}
      ours: 100 * stage_shift
      tolerance: 1

lange/table_s2:  # only the weighted means: its other cells are inputs
  title: Sensitivities from MISCAN-Lung
  config: sojourn/lange_table_s2.yaml
  each_check:
    file: data/published/lange_table_s2.csv
    label: "Table S2, {test} {stage_group} {stage} {histology}"
    table: stage_sensitivities
    match: {test: test, stage_group: stage_group, stage: stage, histology: histology}
    rename: {stage: {weighted_mean: all}, histology: {weighted_mean: all}}
    printed: sensitivity_percent
    ours: 100 * estimate
  checks:  # to half of the third significant digit
    - rows: (stage == 'weighted_mean' or histology == 'weighted_mean') and sensitivity_percent >= 10
      tolerance: 0.05
    - rows: (stage == 'weighted_mean' or histology == 'weighted_mean') and sensitivity_percent < 10
      tolerance: 0.005
  differences:
    - reason: &rounded The printed inputs are rounded, which moves the last digit.
      tolerance: 0.001
      values:
        Table S2, ldct early II weighted_mean: 39.551
        Table S2, ldct advanced weighted_mean adenocarcinoma: 86.822
        Table S2, ldct advanced weighted_mean small_cell: 77.374
        Table S2, ldct advanced weighted_mean other: 77.749
        Table S2, ldct advanced weighted_mean weighted_mean: 82.158
        Table S2, xray early II weighted_mean: 19.252
        Table S2, xray early weighted_mean adenocarcinoma: 20.464
        Table S2, xray early weighted_mean squamous: 16.382
        Table S2, xray early weighted_mean small_cell: 3.512
        Table S2, xray advanced IV weighted_mean: 77.132
        Table S2, xray advanced weighted_mean adenocarcinoma: 69.114
        Table S2, xray advanced weighted_mean squamous: 60.089

lange/table_s5:
  title: Sojourn times from MISCAN-Lung
  config: sojourn/lange_table_s5.yaml
  checks:
    - file: data/published/lange_table_s5.csv
      label: "Table S5, {quantity} {histology}"
      table: estimates
      match: {parameter: quantity, stratum: histology}
      rename: {stratum: {weighted_mean: all}}
      printed: years
      ours: estimate
      tolerance: 0.005
  differences:
    - reason: *rounded
      tolerance: 0.001
      values:
        Table S5, omst squamous: 4.099
        Table S5, omst small_cell: 2.913
        Table S5, emst squamous: 3.228
        Table S5, emst small_cell: 2.057
        Table S5, lmst other: 1.495

# SiMCED (Chhatwal et al. 2025). The back-solved inputs are fitted to Tables S1-S3, so agreement
# there validates nothing. The substitute inputs are far from print, and are held to their record.

simced/tables_s1_s3:
  title: Diagnoses by cancer in stages I-III
  registry_key: sweep.inputs.substitute
  basis: back-solved
  formula: stage_tables
  formula_files:
    - data/published/simced_tables_s1_s3.csv
    - data/simced/substitute_results.csv
    - data/published/simced_reported_incidence.csv
  differences:
    - reason: >-
        Stage IV with screening is not fitted and keeps substitute inputs. The reported figure is
        second-hand, from a news report.
      tolerance: 1
      values:
        back-solved, stage IV, Lung, SoC + MCED: 426.2
        back-solved, stage IV, Colorectal, SoC + MCED: 116.4
        back-solved, stage IV, Pancreatic, SoC + MCED: 104.0

simced/table_s4:
  {title: Fifteen scenarios, registry_key: sweep.inputs.substitute, formula: unprinted}
simced/figure_s1:
  {title: Biennial and triennial testing, registry_key: sweep.inputs.substitute, formula: unprinted}
simced/figure_s2:
  {title: Slower and faster dwell times, registry_key: sweep.inputs.substitute, formula: unprinted}
simced/figure_s3:
  {title: Horizons of 20 and 50 years, registry_key: sweep.inputs.substitute, formula: unprinted}
simced/figure_s4:
  {title: One-time testing, registry_key: sweep.inputs.substitute, formula: unprinted}
simced/figure_s7:
  {title: Modelled against target incidence, registry_key: model.incidence}
simced/figure_s7_back_solved:
  title: The same, on back-solved inputs

# DiRienzo et al. The simulations allow about four standard errors of the difference between two
# runs of 10,000 studies, and the other tables half of the last printed digit.

dirienzo/table6:
  title: Simulation, screening setting
  each_check: &simulation
    file: data/published/tspp_table6.csv
    label: "Table {table}, {metric}, {part}"
    table: coverage
    match: {metric: metric, category: metric, n_controls: n_controls}
    rename:
      metric: {sp_0: specificity, a_1: accuracy, a_2: accuracy, pvn_0: pvn, pvp_1: pvp, pvp_2: pvp,
               p_t0: marginal, p_t1: marginal, p_t2: marginal}
      category: {sp_0: Negative, a_1: D1, a_2: D2, pvn_0: Negative, pvp_1: D1, pvp_2: D2,
                 p_t0: Negative, p_t1: D1, p_t2: D2}
      adjust: {adjusted: true, unadjusted: false}
  checks:
    - {part: value, printed: value_pct, ours: 100 * value, tolerance: 0.006}
    - &bias {part: bias, printed: bias_pct, ours: 100 * bias, tolerance: 0.02 * width_pct + 0.001}
    - &coverage
      part: coverage
      printed: coverage_pct
      ours: 100 * coverage
      tolerance: 4.5 * (2 * coverage_pct * (100 - coverage_pct) / 10000) ** 0.5
    - {part: width, printed: width_pct, ours: 100 * width, tolerance: 0.02 * width_pct + 0.001}
  differences:
    - reason: &grid >-
        The printed mid-P limits match a grid of step 0.0005, rounded inward.
        Exact limits are 0.05 points wider.
      tolerance: 0.02
      values:
        Table 6a, sp_0, width: 2.488
        Table 6b, sp_0, width: 1.745
        Table 6c, sp_0, width: 1.230
    - reason: >-
        The printed mid-P limits match a grid of step 0.0005, rounded inward.
        Exact limits are 0.05 points wider, and here cover 95.9% of the time.
      tolerance: 0.8
      values:
        Table 6b, sp_0, coverage: 95.89

dirienzo/table7:
  title: Simulation, diagnostic setting
  each_check: {<<: *simulation, file: data/published/tspp_table7.csv}
  checks:
    # PVP of D2 is 9.8148 and is printed as 9.82, hence a tolerance just over half a digit.
    - {part: value, printed: value_pct, ours: 100 * value, tolerance: 0.006}
    - *bias
    - *coverage
    - {part: width, printed: width_pct, ours: 100 * width, tolerance: 0.01 * width_pct + 0.001}
  differences:
    - reason: *grid
      tolerance: 0.02
      values:
        Table 7a, sp_0, width: 8.739
        Table 7b, sp_0, width: 6.193
        Table 7c, sp_0, width: 4.380

dirienzo/table8:
  title: Simulation, sparse false positives
  each_check:
    <<: *simulation
    file: data/published/tspp_table8.csv
    label: "Table 8, {metric}, N = {n_controls}, {interval}, {part}"
    match: {metric: metric, category: metric, n_controls: n_controls, adjust: interval}
  checks:
    - {part: value, printed: value_pct, ours: 100 * value, tolerance: 0.001}
    - *bias
    - *coverage
    - {part: width, printed: width_pct, ours: 100 * width, tolerance: 0.035 * width_pct + 0.001}

dirienzo/table9:
  title: Accuracy in the Liu data
  each_check:
    file: data/published/tspp_table9.csv
    label: "Table 9, {disease}, {part}"
    table: metrics
    where: {metric: accuracy}
    match: {category: disease}
    tolerance: 0.05
  checks:
    - part: false_negative estimate
      where: {metric: false_negative}
      printed: false_negative_pct
      ours: 100 * estimate
    - {part: accuracy estimate, printed: intrinsic_accuracy_pct, ours: 100 * estimate}
    - {part: accuracy lower, printed: ci_low_pct, ours: 100 * lower}
    - {part: accuracy upper, printed: ci_high_pct, ours: 100 * upper}

dirienzo/table10:  # The printed PVP uses the external shares of cases, and the rest the sample's.
  title: Predictive values in the Liu data
  basis: back-solved
  back_solved: the overall incidence in the config
  each_check: {file: data/published/tspp_table10.csv, table: metrics}
  checks:
    - &marginal
      label: "Table 10, {readout}, marginal {part}"
      where: {metric: marginal, shares: sample}
      match: {category: readout}
      tolerance: 0.005
      part: estimate
      printed: marginal_pct
      ours: 100 * estimate
    - {<<: *marginal, part: lower, printed: marginal_ci_low_pct, ours: 100 * lower}
    - {<<: *marginal, part: upper, printed: marginal_ci_high_pct, ours: 100 * upper}
    - &predictive
      label: "Table 10, {readout}, {predictive_value_type} {part}"
      match: {category: readout, metric: predictive_value_type, shares: predictive_value_type}
      rename: {shares: {pvp: back-solved, pvn: sample}}
      tolerance: 0.05
      part: estimate
      printed: predictive_value_pct
      ours: 100 * estimate
    - {<<: *predictive, part: lower, printed: predictive_value_ci_low_pct, ours: 100 * lower}
    - {<<: *predictive, part: upper, printed: predictive_value_ci_high_pct, ours: 100 * upper}

dirienzo/figure1:  # Its points repeat cells of Tables 9 and 10.
  title: Cost and benefit
  basis: back-solved
  back_solved: the overall incidence in the config
  each_check: {table: cost_benefit, tolerance: 0.05, counted: false}
  checks:
    - file: data/published/tspp_table10.csv
      rows: readout != 'Negative'
      label: "{readout}, cost"
      match: {disease: readout}
      printed: 100 - predictive_value_pct
      ours: 100 * cost
    - file: data/published/tspp_table9.csv
      label: "{disease}, benefit"
      match: {disease: disease}
      printed: intrinsic_accuracy_pct
      ours: 100 * benefit

dirienzo/section6_rare_disease:
  title: A rarer disease
  checks:
    - file: data/published/tspp_text.csv
      rows: analysis == 'rare_disease'
      label: width of PVP for D2 at a share of {d2_share}
      table: coverage
      where: {metric: pvp, category: D2}
      match: {d2_share: d2_share, n_cases: n_cases}
      printed: value_pct
      ours: 100 * width
      tolerance: 0.5

dirienzo/section6_fixed_shares:
  title: Fixed case shares
  formula: widths_saved
  formula_files: [data/published/tspp_text.csv]

# The examples in the review by Geurts et al.

sojourn/nijmegen_ratio:
  title: Example 1, by ratio
  each_check:
    file: data/published/sojourn_examples.csv
    label: Nijmegen by ratio, {quantity}
    table: estimates
    match: {stratum: stratum, parameter: quantity}
    rename: {parameter: {prevalence: detection_rate, incidence: incidence_rate}}
    printed: value
    tolerance: 0.05
  checks:
    - {rows: example == 'nijmegen_ratio' and unit != 'years', ours: 1000 * estimate}
    - {rows: example == 'nijmegen_ratio' and unit == 'years', ours: estimate}

sojourn/nijmegen_likelihood:
  title: Example 2, by likelihood
  each_check:
    file: data/published/sojourn_examples.csv
    label: Nijmegen by likelihood, {quantity}
    table: estimates
    match: {parameter: quantity}
    rename: {parameter: {lambda2: progression_rate}}
    printed: value
    ours: estimate
  checks:  # The printed rate is from a grid of step 0.01.
    - {rows: example == 'nijmegen_mle' and quantity == 'lambda2', tolerance: 0.01}
    - {rows: example == 'nijmegen_mle' and quantity == 'mean_sojourn', tolerance: 0.05}

sojourn/hip:
  title: Example 3, by EM
  missing: The EM needs the individual histories of the HIP trial, and only totals are printed.
  each_check:
    file: data/published/sojourn_examples.csv
    rows: example == 'hip'
    label: "{stratum}, {quantity} {printed}"
  checks: [printed: range_low, printed: range_high]

sojourn/calvados:
  title: Example 4, by regression
  checks:
    - file: data/published/sojourn_examples.csv
      rows: example == 'calvados'
      label: Calvados, {quantity}
      table: estimates
      match: {parameter: quantity}
      rename: {parameter: {lambda2: progression_rate}}
      printed: value
      ours: estimate
      tolerance: 0.005

sojourn/myles:
  title: Example 5, by MCMC
  missing: >-
    The numbers screened at repeat screens, the intervals, the person-years, the fixed incidences
    and the priors are not printed.
  each_check:
    file: data/published/sojourn_examples.csv
    rows: example == 'myles'
    label: "{stratum}, {quantity} {printed}"
  checks: [printed: value, printed: lower_95, printed: upper_95]

sojourn/taiwan:  # It is from an abstract by Yen et al., and so is not among the four papers' cells.
  title: Two screens in Taiwan
  each_check:
    file: data/published/sojourn_examples.csv
    rows: example == 'taiwan'
    label: Taiwan, mean_sojourn {ours}
    table: estimates
    match: {parameter: quantity}
    tolerance: 0.005
    counted: false
  checks:
    - {printed: value, ours: estimate}
    - {printed: lower_95, ours: lower}
    - {printed: upper_95, ours: upper}
  differences:
    - reason: Ages and exact intervals are not printed; one year and a steady state are assumed.
      tolerance: 0.01
      values:
        Taiwan, mean_sojourn estimate: 1.707
        Taiwan, mean_sojourn lower: 0
        Taiwan, mean_sojourn upper: 8.877
