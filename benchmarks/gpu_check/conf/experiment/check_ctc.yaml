# @package _global_
defaults:
  - pretrained
  - _self_

data: {letters: true}
encoder: {learn: lora}
model: {epochs: 1}
waveform: {copies: 1}
self_training: {epochs: 1}
search: {beam: 12.0, max_active: 100}
weights: {word_penalty: -10.0}  # so that a model with random weights still puts out words
generator: {slopes: 4, joint: true, max_batches: 2}
