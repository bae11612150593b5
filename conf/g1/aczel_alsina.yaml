_target_: fuzzyasr.fuzzy.AczelAlsina
p: 1.0
ranges:
  p: [0.6, 4.0]
learn: false
