defaults:
  - /g1/schweizer_sklar@_here_
