# Synthetic connected speech from espeak-ng, made on first use.
name: demo
root: null  # null: in the cache
utterances_per_voice: 20  # of 24 voices
snr_db: 10.0  # white noise; each utterance is within 5 dB of this
