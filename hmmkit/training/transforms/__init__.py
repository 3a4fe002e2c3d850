"""Linear transforms of frames: LDA, MLLT and fMLLR, and decoding that adapts to speakers."""
