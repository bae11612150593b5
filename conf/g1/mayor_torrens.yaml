_target_: fuzzyasr.fuzzy.MayorTorrens
p: 0.0001
ranges:
  p: [1.0e-12, 1.0]
