defaults:
  - /g1/generator@_here_
