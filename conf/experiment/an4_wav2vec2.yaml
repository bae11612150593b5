# @package _global_
# Decodes wav2vec2's letters with AN4's words, and learns a generator on them. No network is trained.
defaults:
  - override /data: an4
  - override /features: wav2vec2

stages: [posteriors, generator, tune]
search:
  beam: 50.0
  lm_look_ahead: true
weights:
  lm_weight: 1.5
  prior_scale: 0.0
generator:
  epochs: 2
  batch_frames: 1000
  max_batches: null
tune:
  trials: 80
