# fuzzyasr-tune. It searches the `ranges` of g1 and g2 together with the weights, on dev.
defaults:
  - common
  - restore
  - _self_
  - data: null
  - lm: null
  - g1: product
  - g2: product
  - search: null
  - segmentation: null
  - knowledge: null

trials: 200  # for the operators, and as many for the product
seed: 0  # of the search
split: test  # scored once, after every choice is made
