"""The open-vocabulary search over CTC labels, which can spell any word."""
