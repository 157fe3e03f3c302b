# The papers' case studies. Run with `make published`, or `make published MLZ_DATA=DIR`.
format_version: 1
title: Published case studies
results: results/published
published_values: config/published_values.csv

sources:
  goosefish:
    url: https://raw.githubusercontent.com/quang-huynh/MLZ/47bc02bcf037840e019fef1c117ce46f0ffa2284/data/Goosefish.rda
    sha256: 014ea3e8dd335cc890bc328f4a5158a09ad553f6da39c4141c9b42b882595856
    period: 1963-2002
    <<: &mlz
      originator: The authors of MLZ
      access: public
      source: The R package MLZ (GPL-2), commit 47bc02b
  mutton_snapper:
    url: https://raw.githubusercontent.com/quang-huynh/MLZ/47bc02bcf037840e019fef1c117ce46f0ffa2284/data/MuttonSnapper.rda
    sha256: 305212afdb7aa0322ca5b052109acae10414399ea05c723bfcdc6d9e1c09e63b
    period: 1983-2006
    <<: *mlz
  silk_snapper: &deepwater
    url: https://raw.githubusercontent.com/quang-huynh/MLZ/47bc02bcf037840e019fef1c117ce46f0ffa2284/data/PRSnapper.rda
    sha256: d88ccd9b9d1b1d27716c820dd0f9c4659ad56c7113adae2648023d1f72581dfc
    object: 1
    period: 1983-2013
    <<: *mlz
  blackfin_snapper: {<<: *deepwater, object: 2}
  vermilion_snapper: {<<: *deepwater, object: 3}
  silk_snapper_lengths:
    url: https://raw.githubusercontent.com/quang-huynh/MLZ/47bc02bcf037840e019fef1c117ce46f0ffa2284/data/SilkSnapper.rda
    sha256: 99b57a3bbae51331550d1cbb27281a5badf0b9af3931a094c2ae859192947735
    unit: mm
    period: 1983-2013
    <<: *mlz
  nephrops:
    url: https://raw.githubusercontent.com/quang-huynh/MLZ/47bc02bcf037840e019fef1c117ce46f0ffa2284/data/Nephrops.rda
    sha256: 8eefe5bf832d1c3cf148011fa0f56d02c1700365b609d239648d517061aeeeca
    period: 1998-2014
    <<: *mlz
  blue_shark:
    path: data/blue_shark.csv
    unit: cm
    originator: NOAA Pacific Islands Fisheries Science Center
    period: 1994-2010
    access: public
    source: Hawaii longline observers; Brodziak et al. 2012, Table 2.1

defaults:
  caveats: This repeats a published analysis of old data. It is not advice on the stock today.
  status: {selectivity: knife_edge}

# Growth, Lc and any M come from the MLZ files unless they are given here.
stocks:
  goosefish:
    name: Goosefish, northern region
    sources: goosefish
    life_history:
      l_mat: {value: 38.8, source: "Females; Richards et al. 2008"}
    models:
      ml: {change_points: [0, 1, 2, 3]}
      random_walk: true

  mutton_snapper:
    name: Mutton snapper, Puerto Rico
    sources: mutton_snapper
    life_history: &mutton
      linf: {value: 86.9, cv: 0.15, source: "Burton 2002, as used by Huynh et al. 2017"}
      k: {value: 0.16, cv: 0.04, source: "Burton 2002, as used by Huynh et al. 2017"}
      b: {value: 3.05, cv: 0.0098, source: "Burton 2002, as used by Huynh et al. 2017"}
    models:
      mlcr: {index: weight, error: normal}

  # The paper's one-change fit is a local optimum. Bounding the change finds it.
  mutton_snapper_bounded:
    name: Mutton snapper, one change before 1992
    sources: mutton_snapper
    life_history: *mutton
    search:
      known_changes: [[1983, 1992]]
    models:
      ml: false
      mlcr: {index: weight, error: normal, change_points: 1}

  silk_snapper_raw:
    name: Silk snapper, from raw TIP lengths
    sources: silk_snapper_lengths
    unit: mm
    lc: {value: 310, inclusive: false}
    life_history:
      linf: {value: 794, source: Huynh et al. 2017}
      k: {value: 0.1, source: Huynh et al. 2017}
      m: {value: 0.18, source: Huynh et al. 2017}
    search: {at_least_m: true}
    models:
      equilibrium: true

  silk_snapper:
    name: Silk snapper
    sources: silk_snapper
    <<: &in_complex
      search: {at_least_m: true}
      status: {models: [complex, ml]}
  blackfin_snapper: {name: Blackfin snapper, sources: blackfin_snapper, <<: *in_complex}
  vermilion_snapper: {name: Vermilion snapper, sources: vermilion_snapper, <<: *in_complex}

  nephrops:
    name: Nephrops males, FU 28-29
    sources: nephrops
    life_history:
      l_mat: {value: 28.4, source: ICES}
      b: {value: 3.16, source: ICES}
    models:
      effort: true
    status: {models: [effort, ml]}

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
    caveats:
      - The growth values look like precaudal lengths, but the data are total lengths. If so, Linf and Z are too low. This is not advice.

complexes:
  deepwater_snappers:
    name: Deepwater snappers, Puerto Rico
    stocks: [silk_snapper, blackfin_snapper, vermilion_snapper]
    change_points: 1
    search: {at_least_m: true}
