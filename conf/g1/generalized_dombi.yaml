_target_: fuzzyasr.fuzzy.GeneralizedDombi
alpha: 1.0
gamma: 1.0
ranges:
  alpha: [0.3, 3.0]
  gamma: [0.001, 100.0]
learn: false
