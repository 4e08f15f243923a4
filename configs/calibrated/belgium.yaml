# A base for `extends`, written by scripts/make_countries.py.
command: project
extends: calibrated/any_country
title: Every cancer in Belgium, calibrated to three studies of Galleri
model:
  incidence: ../../data/countries/belgium/incidence.csv
cohort:
  population: ../../data/countries/belgium/population.csv
  life_table: ../../data/countries/belgium/life_table.csv
mortality:
  death_factor: ../../data/countries/belgium/death_factors.csv
caveat: >-
  The model of Belgium borrows England's stages at diagnosis and US survival, and has incidence from
  its national registry. Tried on England and the US, this method was out by up to 7% in cancers
  found, 7% in deaths without screening and 10% in lifetime deaths averted; expect more here.
notes: >-
  The times are fitted to NHS-Galleri, PATHFINDER 2 and CPS-3, and are times within reach of that
  assay. No trial's deaths were fitted. The incidence is model-generated, from fits to Cancer
  Incidence in Five Continents XII (about 2013-2017). The population (2022) and life table
  (2015-2020) are smooth fits to the UN's. Deaths without screening are matched to GLOBOCAN 2022's
  ratio of deaths to cases. The model of Belgium borrows England's stages at diagnosis and US
  survival, and has incidence from its national registry. Tried on England and the US, this method
  was out by up to 7% in cancers found, 7% in deaths without screening and 10% in lifetime deaths
  averted; expect more here.
