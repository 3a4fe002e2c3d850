"""The supervision stage: where text meets the lexicon, and where utterances are skipped."""
