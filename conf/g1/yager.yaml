_target_: fuzzyasr.fuzzy.Yager
p: 250.0
ranges:
  p: [10.0, 100000.0]
learn: false
