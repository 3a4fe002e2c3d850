"""Speech recognition with hidden Markov models."""

__version__ = "0.1.0"
