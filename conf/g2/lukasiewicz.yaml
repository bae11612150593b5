defaults:
  - /g1/lukasiewicz@_here_
