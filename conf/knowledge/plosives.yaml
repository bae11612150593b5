# The fuzzy plosive detector rescores the search.
defaults:
  - none
  - _self_

use: [plosives]
