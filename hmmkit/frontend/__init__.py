"""Audio, features and codebooks."""
