# @package _global_
defaults:
  - aligner
  - _self_

hmm: {passes: 6}
model: {epochs: 2}
boundary: {epochs: 1}
