# CSV, TSV or JSON Lines, with path, text and perhaps speaker. See docs/your-own-data.md.
name: manifest
root: null  # where relative paths start; null: the manifest's folder
train: null  # a file, or a list of them
dev: null  # null: ROOT/dev.csv or the like, or speakers held out of train
test: null  # null: likewise
lexicon: null  # null: letters are the units
speaker: null  # a name: only that speaker
skip_faulty: false  # true: leave out the utterances that the check finds fault with
