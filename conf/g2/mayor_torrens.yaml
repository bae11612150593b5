defaults:
  - /g1/mayor_torrens@_here_
