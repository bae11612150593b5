defaults:
  - /g1/dombi@_here_
