defaults:
  - /g1/generalized_dombi@_here_
