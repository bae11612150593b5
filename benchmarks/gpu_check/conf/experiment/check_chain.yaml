# @package _global_
defaults:
  - chain
  - _self_

lm:
  order: 2
g2p: false
hmm: {passes: 6, n: 2.5, tied_states: 300, tied_passes: 3}
cleanup: {epochs: 1}
waveform: {copies: 1}
model: {epochs: 3, batch_frames: 3072}
generator: {slopes: 4, max_batches: 3}
rnnlm: {running_words: 20000, embedding: 32, hidden: 64}
search: {beam: 16.0}
