_target_: fuzzyasr.fuzzy.SchweizerSklar
p: 0.0
ranges:
  p: [-1.0, 0.1]
learn: false
