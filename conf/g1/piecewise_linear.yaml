_target_: fuzzyasr.fuzzy.PiecewiseLinear
knots: [1.0, 3.0]
slopes: [0.3, 0.7]
learn: false
