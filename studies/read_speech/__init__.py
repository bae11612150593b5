"""The studies on mini LibriSpeech and speechocean762. All start from the quick recipe."""
