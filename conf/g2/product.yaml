defaults:
  - /g1/product@_here_
