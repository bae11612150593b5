defaults:
  - /g1/piecewise_linear@_here_
