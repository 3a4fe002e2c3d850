"""Corpora whose frames are codewords: in each stream, the value k is quantised to codeword k."""

import numpy as np

from hmmkit.frontend.codebook import Codebook
from tests.toy import features_of


def coded(tokens, texts, size):
    """Features and their codebook, from a list of codewords [T] or [T, streams] for each token."""
    features = features_of([np.reshape(token, (len(token), -1)) for token in tokens], texts)
    streams = features.dimension
    points = np.arange(size, dtype=np.float32)[:, None]
    columns = tuple((stream,) for stream in range(streams))
    return features, Codebook(features.front_end, columns, (points,) * streams, (np.ones(1),) * streams)
