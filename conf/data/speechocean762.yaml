# Learners of English, with experts' scores for each phone. Get it from OpenSLR, resource 101.
name: speechocean762
root: null  # The folder that has train, test and resource. null: FUZZYASR_DATA/speechocean762.
dev: null  # null: speakers held out of train.
test: null  # null: the corpus's own.
lexicon: null  # A lexicon file. null: the pronunciations that the experts scored against.
