"""Joins a front end, an acoustic model and a search, from audio to words."""
