# @package _global_
# Five hours of read English, with a small chain model. The recipe on which to compare ideas.
defaults:
  - chain
  - override /data: mini_librispeech
  - _self_

stages: [hmm, chain, tune]
lexicon: cmudict
lm:
  text: librispeech
  order: 4
  max_ngrams: 4000000
hmm:
  subset_hours: 1.0
