# @package _global_
# A small network on the cached states of a frozen wav2vec2.
defaults:
  - override /data: an4
  - override /features: encoder

stages: [hmm, phoneme, tune]
lm:
  order: 3
hmm:
  components: 8
  passes: 24
model:
  channels: 192
  dilations: [1, 2, 3]
  dropout: 0.25
  epochs: 16
augment:  # the states have no axis of frequency, and no level
  warp_bands: 0.0
  gain: 0.0
  tilt: 0.0
  band_masks: 0
tune:
  trials: 40
