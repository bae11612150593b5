# @package _global_
defaults:
  - _self_

data: {one_word: true}
hmm: {passes: 4, n: 2.5, states: 6}
