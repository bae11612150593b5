# @package _global_
defaults:
  - an4_wav2vec2
  - _self_

search: {beam: 12.0, max_active: 200}
weights: {word_penalty: -10.0}  # so that a model with random weights still puts out words
generator: {slopes: 4, epochs: 1, max_frames: 16, max_batches: 2}
tune: {trials: 2}
