# Baum-Welch, whatever n is.
defaults:
  - fe
  - _self_

rule: baum_welch
