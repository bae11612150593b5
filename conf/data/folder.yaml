# Audio with .txt, .lab, TextGrid, ELAN or subtitle files beside it. See docs/how-to/own-corpus.md.
name: folder
root: null  # it may hold train, dev and test; each folder below those is a speaker
train: null  # a folder, or a list of them
dev: null  # null: ROOT/dev, or speakers held out of train
test: null  # The test set. null: found or held out, as dev is.
lexicon: null  # A lexicon file. null: letters are the units.
speaker: null  # Use only the speaker of this name.
skip_faulty: false  # Skip the utterances that the corpus check finds fault with.
tiers: null  # the TextGrid or ELAN tier with the words; or a list, with a tier for each speaker
