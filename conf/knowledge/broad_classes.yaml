# The learned broad-class detector rescores the search.
defaults:
  - none
  - _self_

use: [broad_classes]
