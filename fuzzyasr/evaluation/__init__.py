"""Scoring, plots and the report."""
