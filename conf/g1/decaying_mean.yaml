_target_: fuzzyasr.fuzzy.RootPowerMean
alpha: 1.0
decay: 1.0
ranges:
  alpha: [0.3, 3.0]
  decay: [0.8, 1.0]
learn: false
