# @package _global_
# The an4 network, with the segment-based models on its states.
defaults:
  - an4
  - override /search: multi_stack
  - _self_

stages: [hmm, phoneme, boundary, segment, anti_phoneme, generator, tune]
boundary:
  epochs: 6
anti_phoneme:
  kinds: [sampling, mixture, counter_examples]
  dist: [0.5, 1.5, 4.0]
  curv: [0.0, 0.5]
generator:
  epochs: 1
