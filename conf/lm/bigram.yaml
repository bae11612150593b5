# Witten-Bell, estimated from the training transcripts.
kind: estimated
order: 2  # 3 for a trigram
