defaults:
  - /g1/aczel_alsina@_here_
