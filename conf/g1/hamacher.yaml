_target_: fuzzyasr.fuzzy.Hamacher
p: 1.0
ranges:
  p: [0.001, 100.0]
learn: false
