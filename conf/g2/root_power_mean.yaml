defaults:
  - /g1/root_power_mean@_here_
