_target_: fuzzyasr.fuzzy.Uninorm
neutral: 0.9
ranges:
  neutral: [0.05, 0.999]
learn: false
