# @package _global_
# The E set from AN4, so with models for all speakers, and unseen speakers in test.
defaults:
  - fsdd_dhmm
  - override /data: an4_eset
  - _self_

words:
  per_speaker: false
features:
  sample_rate: 16000
  bands: 40
