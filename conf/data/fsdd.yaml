name: fsdd
root: null  # null: FUZZYASR_DATA/fsdd, or the cache. Downloaded if the folder is missing or empty.
url: null  # a mirror of the pinned archive
speaker: null  # a name: only that speaker
