defaults:
  - /g1/decaying_mean@_here_
