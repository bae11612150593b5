# Both built-in sources rescore the search.
defaults:
  - none
  - _self_

use: [plosives, broad_classes]
