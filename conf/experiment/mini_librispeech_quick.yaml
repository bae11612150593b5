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
search:  # These suit an lm_weight near 1.3. Widen them for an operator that needs a higher one.
  beam: 22.0
  word_beam: 18.0
  phone_beam: 20.0
