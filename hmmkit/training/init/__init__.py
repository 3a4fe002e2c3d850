"""First models: a flat start, linear segmentation, and entropic segmentation (Peinado et al.)."""
