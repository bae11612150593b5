defaults:
  - /g1/yager@_here_
