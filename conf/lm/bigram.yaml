# Witten-Bell, estimated from the training transcripts.
kind: estimated
order: 2
