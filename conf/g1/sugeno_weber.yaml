_target_: fuzzyasr.fuzzy.SugenoWeber
p: 1.0e+100
ranges:
  p: [1.0, 1.0e+300]
learn: false
