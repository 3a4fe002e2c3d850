"""Checks of a corpus, lexicon, grammar and model before training."""
