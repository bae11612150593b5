# @package _global_
# Five hours of read English, with a larger network, more augmentation and larger language models.
defaults:
  - mini_librispeech_quick
  - _self_

stages: [hmm, chain, rnnlm, tune]
lm:
  max_words: 150000
  max_ngrams: 10000000
waveform:
  copies: 12
  noise: 0.35
  babble: 0.35
  min_snr_db: 3.0
augment:
  warp_bands: 0.7
  band_masks: 2
  mask_bands: 10
  time_masks_per_second: 1.5
  mask_frames: 12
chain:
  outputs: 700
  warmup: 0.02
  adaptation: 20.0
encoder:
  filters: 64
  channels: 512
  layers: 12
  dropout: 0.1
model:
  epochs: 56
  learning_rate: 0.012
  batch_frames: 12288
scheduler:
  decay: 0.9
search:
  max_active: 1500
  max_word_ends: 20
