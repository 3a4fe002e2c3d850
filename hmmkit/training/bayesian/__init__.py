"""MAP estimation and its priors (Gauvain and Lee)."""
