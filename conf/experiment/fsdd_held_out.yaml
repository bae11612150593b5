# @package _global_
# Trains on the other speakers, and tests on all of `data.held_out`.
defaults:
  - override /data: fsdd

data:
  held_out: ???
stages: [hmm, phoneme, tune]
features:
  sample_rate: 8000
hmm:
  passes: 9
model:
  epochs: 30
  batch_frames: 1000
  dropout: 0.2
augment:
  warp_bands: 2.5
  stretch: 0.25
  tilt: 0.5
  own_mean: 0.0  # one short word's mean is mostly the word
tune:
  trials: 10
