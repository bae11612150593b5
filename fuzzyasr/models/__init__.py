"""The acoustic models: plain modules from log-mel spectra to frame costs."""
