# Viterbi training.
defaults:
  - fe
  - _self_

rule: viterbi
