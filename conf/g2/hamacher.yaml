defaults:
  - /g1/hamacher@_here_
