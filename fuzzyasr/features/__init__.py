"""Log-mel and cepstral features, their augmentation and their cache."""
