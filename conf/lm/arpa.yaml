# A model in ARPA format.
kind: arpa
path: ???  # the file
