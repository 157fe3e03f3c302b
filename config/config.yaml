# yaml-language-server: $schema=schema.json
# The example assessment. config/README.md describes every key.
format_version: 1
title: Example assessment
seed: 2012

sources:
  blue_shark:
    path: data/blue_shark.csv
    unit: cm
    originator: NOAA Pacific Islands Fisheries Science Center
    period: 1994-2010
    access: public
    source: Hawaii longline observers; Brodziak et al. 2012, Table 2.1
  blacktip_grouper:
    path: data/blacktip_grouper.csv
    unit: mm
    originator: NOAA Pacific Islands Fisheries Science Center
    period: 1982-2010
    access: public
    source: Guam creel survey; Brodziak et al. 2012, Appendix 1
  tip:
    path: data/simulated_tip.csv
    <<: &simulated
      simulated: true
      originator: lbar
      period: 1994-2023
      access: public
      source: Simulated by benchmarks.example_data
  observer:
    path: data/simulated_observer.csv
    <<: *simulated
  index_effort:
    path: data/simulated_index_effort.csv
    <<: *simulated
  hind_lengths:
    path: data/simulated_hind_lengths.csv
    unit: cm
    labels: lower
    <<: *simulated
    period: 1991-2020
  hind_series:
    path: data/simulated_hind_series.csv
    <<: *simulated
    period: 1991-2020

stocks:
  blue_shark:
    name: Blue shark, Hawaii longline
    sources: blue_shark
    unit: cm
    lc: 190
    life_history:
      linf: {value: 266, source: Brodziak et al. 2012}
      k: {value: 0.14, source: Brodziak et al. 2012}
      m: {value: 0.2, source: Brodziak et al. 2012}
      l_mat: {value: 162, assumed: true, source: "0.61 of Linf, as for females in Fujinami et al. 2017, 2019"}
    models:
      random_walk: true
    caveats:
      - The growth values look like precaudal lengths, but the data are total lengths. If so, Linf and Z are too low. This is an example, not advice.

  blacktip_grouper:
    name: Blacktip grouper, Guam
    sources: blacktip_grouper
    unit: mm
    lc: 150
    life_history:
      linf: {value: 414, cv: 0.1, source: Brodziak et al. 2012}
      k: {value: 0.26, cv: 0.1, source: Brodziak et al. 2012}
      t0: {value: -0.054, source: Brodziak et al. 2012}
      m: {value: 0.22, cv: 0.3, source: Brodziak et al. 2012}
    caveats:
      - The source calls these data hypothetical. This is an example, not advice.

  # Three simulated species from one raw TIP extract. data/simulated_truth.csv has their true Z.
  sim_snapper:
    name: Simulated snapper
    <<: &from_tip
      sources: tip
      unit: mm
      length_type: fork
      conversions:
        - {from: total, to: fork, b: 0.9434}
      screening: {length_range: [100, 1200]}
      status: {models: [complex, ml]}
    filters: {species: Simulated snapper, gear: Lines hand}
    lc: mode
    life_history:
      linf: {value: 700, cv: 0.05, source: Simulated truth}
      k: {value: 0.15, source: Simulated truth}
      m: {value: 0.2, source: Simulated truth}
      l_mat: {value: 380, source: Simulated truth}
      b: {value: 3, source: Simulated truth}
      t0: {value: 0, source: Simulated truth}
      max_age: {value: 25, source: Simulated truth}
      w_inf: {value: 5.5, unit: kg, source: Simulated truth}
    models:
      equilibrium: true

  sim_grouper:
    name: Simulated grouper
    <<: *from_tip
    filters: {species: "0990002", gear: Lines hand}
    lc: 400
    life_history:
      linf: {value: 90, unit: cm, cv: 0.05, source: Simulated truth}
      k: {value: 0.12, source: Simulated truth}
      m: {value: 0.16, source: Simulated truth}
      l_mat: {value: 480, source: Simulated truth}
      b: {value: 3, source: Simulated truth}

  sim_porgy:
    name: Simulated porgy
    <<: *from_tip
    filters: {species: Simulated porgy, gear: Lines hand}
    lc: {rule: half_mode, size_limit: 240}
    life_history:
      linf: {value: 420, cv: 0.05, source: Simulated truth}
      k: {value: 0.3, source: Simulated truth}
      m: {value: 0.4, source: Simulated truth}
      l_mat: {value: 240, source: Simulated truth}
      b: {value: 3, source: Simulated truth}

  sim_jack:
    name: Simulated jack
    sources: [observer, index_effort]
    unit: cm
    lc: 50
    life_history:
      linf: {value: 110, cv: 0.05, source: Simulated truth}
      k: {value: 0.2, source: Simulated truth}
      m: {value: 0.28, source: Simulated truth}
      l_mat: {value: 55, source: Simulated truth}
      b: {value: 3, source: Simulated truth}
    models:
      mlcr: {index: numbers}
      effort: true
      bayes: {pool: [none, periods, areas]}
    simulation: {replicates: 100}

  # With catch, the integrated model gives the status. Its true F/F30% in 2020 is 0.55.
  sim_hind:
    name: Simulated hind
    sources: [hind_lengths, hind_series]
    unit: cm
    life_history:
      linf: {value: 100, cv: 0.05, source: Simulated truth}
      k: {value: 0.297, source: Simulated truth}
      m: {value: 0.314, cv: 0.2, source: Simulated truth}
      l_mat: {value: 45.7, source: Simulated truth}
      b: {value: 3, source: Simulated truth}
      cv_length: {value: 0.1, source: Simulated truth}
    models:
      integrated: {index: numbers, catch: weight}
      equilibrium: {methods: lbspr}
    advice:
      rules: [acl, abc, ofl, rfb, size_limit]
      years: 3
      catch_unit: t
      release_mortality: 0.2

complexes:
  sim_reef:
    name: Simulated reef complex
    stocks: [sim_snapper, sim_grouper, sim_porgy]
