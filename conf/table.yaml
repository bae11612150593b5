# fuzzyasr-table. Each method is tuned on dev, then timed and scored once on `split`.
defaults:
  - common
  - restore
  - _self_
  - data: null
  - lm: null
  - search: null
  - segmentation: null
  - knowledge: null

table: ???  # stacks, segmentation, anti_phoneme, look_ahead or passes
split: test  # scored once, after every choice is made
tolerance: 0.25  # points of WER on dev that a quicker search may lose
budget: 1.0e+5  # hypotheses a frame, past which a multi-stack search counts as failed
trials: 200  # for the weights of each anti-phoneme model
seed: 0  # of the search for weights
