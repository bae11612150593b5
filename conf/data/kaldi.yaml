# Kaldi data folders. See docs/your-own-data.md.
name: kaldi
root: null  # one data folder, or the folder that holds train, dev and test
train: null  # a data folder, or a list of them
dev: null  # null: ROOT/dev, or speakers held out of train
test: null  # null: likewise
lexicon: null  # null: letters are the units
speaker: null  # a name: only that speaker
skip_faulty: false  # true: leave out the utterances that the check finds fault with
