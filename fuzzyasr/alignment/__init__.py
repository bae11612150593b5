"""Aligns a known text to speech, strictly or past its errors."""
