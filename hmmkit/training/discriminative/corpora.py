"""The speech of discriminative training: a training set, perhaps a development set, and their speakers."""

from collections.abc import Mapping
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError
from hmmkit.model.model import Model
from hmmkit.model.projection import Projection
from hmmkit.supervision.references import references_of

Speakers = Mapping[str, Projection]


class Corpus(NamedTuple):
    features: Features
    labels: Labels | None


class Adapted(NamedTuple):
    """A model's speaker-adaptive form, and the speakers' projections for it in each corpus."""

    model: Model
    speakers: list[Speakers]


def corpora_of(features: Features, labels: Labels | None, development: Features | None) -> list[Corpus]:
    """The development set takes the labels if they speak of its utterances too."""
    training = Corpus(features, labels)
    if development is None:
        return [training]
    try:
        references_of(development, labels)
    except InputError:
        labels = None
    return [training, Corpus(development, labels)]
