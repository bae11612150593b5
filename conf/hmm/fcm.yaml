# Fuzzy C-means.
defaults:
  - fe
  - _self_

rule: fcm
