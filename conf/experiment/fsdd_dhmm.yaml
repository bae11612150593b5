# @package _global_
# Tran and Wagner's protocol: speaker-dependent discrete word HMMs, ten training takes a word.
defaults:
  - override /data: fsdd

stages: [words]
words:
  per_speaker: true
features:
  sample_rate: 8000
  bands: 24
  subtract_mean: false  # the mean of one short word says much about which word it is
hmm:
  emissions: discrete
  codebook: 128
  states: 6
  passes: 8
  n: 2.5
  m: ${oc.select:by_rule.m.${hmm.rule},1.2}
  delta: ${oc.select:by_rule.delta.${hmm.rule},null}
  floor: ${oc.select:by_rule.floor.${hmm.rule},1.0e-3}

by_rule:  # the best of `scripts/reproduce hmm-settings`, which never sees the test takes
  m: {fcm: 2.0}
  delta: {nc_fe: 1.5, nc_fcm: 2.5}
  floor: {baum_welch: 3.0e-4, nc_fe: 3.0e-3, nc_fcm: 3.0e-3}
