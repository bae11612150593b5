# Fuzzy entropy with noise clustering.
defaults:
  - fe
  - _self_

rule: nc_fe
