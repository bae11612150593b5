"""Tables that compare finished runs over their settings, seeds and test sets."""
