# Audio with .txt, .lab or TextGrid files beside it. See docs/your-own-data.md.
name: folder
root: null  # it may hold train, dev and test; each folder below those is a speaker
train: null  # a folder, or a list of them
dev: null  # null: ROOT/dev, or speakers held out of train
test: null  # null: likewise
lexicon: null  # null: letters are the units
speaker: null  # a name: only that speaker
skip_faulty: false  # true: leave out the utterances that the check finds fault with
tiers: null  # the TextGrid tier with the words; or a list, with a tier for each speaker
