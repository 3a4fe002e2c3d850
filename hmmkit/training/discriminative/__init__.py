"""Corrective training: of discrete models (Kim and Lee), and by MAP (Gauvain and Lee)."""
