# @package _global_
# Tran and Wagner's protocol, with Gaussian mixtures.
defaults:
  - fsdd_dhmm
  - _self_

hmm:
  emissions: diagonal
  components: 2
