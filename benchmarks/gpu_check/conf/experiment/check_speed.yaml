# @package _global_
# The full recipe's network and batches, with fuzzy entropy and the quick recipe's search.
defaults:
  - mini_librispeech
  - override /callbacks: check_timer
  - _self_

stages: [hmm, chain]
lexicon: null
lm: {text: null, order: 2, max_ngrams: null, max_words: null}
hmm: {passes: 4, n: 2.5, subset_hours: null}
waveform: {copies: 0}
chain: {warmup: 0.0, adaptation: null}
model: {epochs: 1}
search: {max_active: 800, max_word_ends: 15}
trainer: {stages: [hmm, chain]}
