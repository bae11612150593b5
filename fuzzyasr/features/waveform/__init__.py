"""What can be done to a waveform: a change of speed, added noise and babble, and rooms."""
