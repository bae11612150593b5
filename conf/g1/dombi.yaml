_target_: fuzzyasr.fuzzy.Dombi
p: 0.3
ranges:
  p: [0.1, 3.0]
learn: false
