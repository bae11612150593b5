"""The two kinds of report that `fuzzyasr score` gives."""
