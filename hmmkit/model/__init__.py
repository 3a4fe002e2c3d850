"""Topologies, output distributions, the senone map and the model."""
