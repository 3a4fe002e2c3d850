"""A pretrained speech encoder as a front end: Whisper, on NumPy and BLAS."""
