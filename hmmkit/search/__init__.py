"""Graphs, the search kernel, alignment and decoding."""
