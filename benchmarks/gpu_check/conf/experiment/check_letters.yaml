# @package _global_
# Unknown words are spelt, and the classifiers score the phones of lattices.
defaults:
  - override /search: rescoring
  - _self_

data: {letters: true}
spelling: {use: true}
hmm: {passes: 6, n: 2.5}
model: {epochs: 2}
boundary: {epochs: 1}
segment: {epochs: 1}
anti_phoneme: {epochs: 1, max_segments: 500}
search: {lattice_beam: 3.0, beam: 30.0, max_active: 100}
tune: {trials: 2}
weights: {lm_weight: 1.0, word_penalty: -10.0}  # so that an untrained model still puts out words
