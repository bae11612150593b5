defaults:
  - /g1/uninorm@_here_
