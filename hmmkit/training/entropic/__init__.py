"""Entropic segmentation (Peinado et al.)."""
