"""Statistics, initialisers, updates, smoothing, tying and transforms."""
