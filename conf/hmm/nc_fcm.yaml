# Fuzzy C-means with noise clustering.
defaults:
  - fe
  - _self_

rule: nc_fcm
