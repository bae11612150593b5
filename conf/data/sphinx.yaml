# SphinxTrain's layout. See docs/your-own-data.md.
name: sphinx
root: null  # the folder that holds etc and wav
train: null  # null: etc/NAME_train.fileids
dev: null  # null: etc/NAME_dev.fileids, or speakers held out of train
test: null  # null: likewise
lexicon: null  # null: etc/NAME.dic, or else letters
speaker: null  # a name: only that speaker
skip_faulty: false  # true: leave out the utterances that the check finds fault with
