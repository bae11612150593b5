# @package _global_
# Tran and Wagner's protocol, with Gaussian mixtures.
defaults:
  - fsdd_dhmm
  - _self_

hmm:
  emissions: diagonal
  components: 2
  m: 1.2
  delta: 6.0
  floor: 1.0e-3
  variance_floor: ${oc.select:by_rule.variance_floor.${hmm.rule},0.01}

by_rule:  # noise clustering trims each Gaussian's tails, so its variances need a higher floor
  variance_floor: {nc_fe: 0.2, nc_fcm: 0.2}
