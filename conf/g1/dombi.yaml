_target_: fuzzyasr.fuzzy.Dombi
p: 1.0
ranges:
  p: [0.1, 3.0]
learn: false
