"""Speaker adaptation: MAP estimation and its priors (Gauvain and Lee), fMLLR, speaker-adaptive training."""
