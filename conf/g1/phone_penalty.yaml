_target_: fuzzyasr.fuzzy.PenalisedProduct
p: 0.0
ranges:
  p: [0.0, 20.0]
learn: false
