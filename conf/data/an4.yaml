# The CMU Census database.
name: an4
root: null  # null: FUZZYASR_DATA/an4, or the cache. Downloaded if the folder is missing or empty.
url: null  # a mirror of the pinned archive
