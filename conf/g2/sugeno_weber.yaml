defaults:
  - /g1/sugeno_weber@_here_
