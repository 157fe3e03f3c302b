# Atlantic cobia beside its age-structured assessment: lbar run --config config/cobia.yaml
# The data are not shipped. Put both files in a folder named cobia.
format_version: 1
title: Atlantic cobia
results: results/cobia

sources:
  cobia:
    path: cobia/Cobia.csv
    unit: mm
    originator: The authors of MSEtool
    period: 1981-2011
    access: public
    source: The example data of Blue-Matter/MSEtool (GPL-3)
  sedar58:
    path: cobia/sedar58_timeseries.csv
    columns: {f: F.full, relative_f: F.F30.ratio}
    originator: SEDAR
    access: public
    source: SEDAR 58, from nikolaifish/bamExtras

stocks:
  cobia:
    name: Atlantic cobia
    sources: cobia
    lc: 950
    # Growth, M and maximum age come from the file.
    life_history:
      l_mat: {value: 700, source: "Huynh's dissertation, Table 5.3"}
      b: {value: 3.28, source: "Huynh's dissertation, Table 5.3"}
    models:
      mlcr: {index: numbers, change_points: [0, 1]}
      effort: {derive: true}
    # As in the dissertation.
    status: {selectivity: knife_edge}
    outside: {source: sedar58, name: SEDAR 58, split_year: 1995}
    caveats: The file names no stock. Its growth and M match those of Atlantic cobia. This is an example, not advice.
