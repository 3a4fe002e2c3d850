"""Trials of the four papers' claims. `run.sh` runs each module in its work folder."""
