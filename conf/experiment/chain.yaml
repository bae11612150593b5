# @package _global_
# A chain model for any corpus, sized for about five hours. auto_size starts from this file.
defaults:
  - override /encoder: tdnnf
  - override /optimizer: muon
  - override /scheduler: trapezoid

stages: [hmm, chain, generator, tune]
features:
  bands: 64
hmm:
  passes: 15
  beam: 200.0
waveform:
  copies: 3
  noise: 0.25
  babble: 0.3
  room: 0.1
augment:
  stretch: 0.12
  warp_bands: 0.0
  vtlp: 0.12
  gain: 0.1
  tilt: 0.1
  band_masks: 0
  time_masks_per_second: 0.0
model:
  epochs: 10
  batch_frames: 6144
  learning_rate: 0.015
  weight_decay: 0.2
search:
  beam: 40.0
  max_active: 800
  lm_look_ahead: true
  max_word_ends: 15
  history_beam: 8.0
weights:
  lm_weight: 1.3
  word_penalty: 1.0
  prior_scale: 0.0
tune:
  lattices: true
