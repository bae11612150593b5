# @package _global_
# CTC on a pretrained encoder, for any corpus. The encoder, the epochs and the learning rate follow the device and the corpus.
defaults:
  - override /encoder: pretrained
  - override /scheduler: trapezoid

stages: [ctc, tune]
model:
  dropout: 0.2
lm:
  order: 3
scheduler:
  warmup: 0.1
augment:  # in frames of 20 ms; the states have no axis of frequency, and no level
  stretch: 0.1
  warp_bands: 0.0
  gain: 0.0
  tilt: 0.0
  band_masks: 2
  mask_bands: 64
  time_masks_per_second: 2.0
  mask_frames: 4
search:
  beam: 20.0
  max_active: 200
  lm_look_ahead: true
  phone_beam: 16.0
weights:
  lm_weight: 0.9
  word_penalty: 1.0
  prior_scale: 0.0
generator:
  batch_frames: 800
  max_batches: 100
tune:
  lattices: true
