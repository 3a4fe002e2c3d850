"""A new model's structure, with every senone alike: the start of all training."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmkit.data.features import Features, front_end_difference
from hmmkit.data.labels import Labels
from hmmkit.data.shards import in_batches
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.silence import ESCAPED_SILENCE, SILENCE
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.hmm_set import Context, Hmm, HmmSet, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Outputs
from hmmkit.model.topology import Prototype
from hmmkit.model.topology_file import TopologyFile
from hmmkit.supervision.training_lexicon import pronounceable, trainable_phones
from hmmkit.training.transforms.pca import principal_components

if TYPE_CHECKING:
    from hmmkit.frontend.codebook import Codebook


WORD_STATES, PHONE_STATES = 8, 3
_ENCODER_STATES = 6, 2  # for words and for phones; its frames are twice as long
_ENCODER_DIMENSION = 96
_ENCODER_FLOORS = 0.8, 0.2  # for words and for phones


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The HMMs to make: one for each word or, given a lexicon, for each phone."""

    states: int | Mapping[str, int] | None = None  # for all, or by word or phone; None: 8 a word, 3 a phone
    topology: str | Path = "left-to-right"
    lexicon: Lexicon | None = field(default=None, repr=False)  # an empty spelled one spells every word
    codebook: "Codebook | None" = field(default=None, repr=False)  # discrete outputs; else Gaussian ones
    silence: bool | None = None  # optional silence around words; None: unless the frames are not from audio
    variance_floor: float | None = None
    probability_floor: float | None = None
    encoding: str | None = None  # of the topology's file
    language: str | None = None  # the tag of the transcripts' language

    def facts(self) -> dict[str, Any]:
        """The settings, for a model's history."""
        return {
            "states": self.states,
            "topology": Path(self.topology).stem,
            "variance_floor": self.variance_floor,
            "probability_floor": self.probability_floor,
        }


def flat_model(
    features: Features, structure: Structure, labels: Labels | None = None, *, guess: bool = True
) -> Model:
    """HMMs for all that the transcripts use. Each output is the overall Gaussian, or uniform.

    Gaussians over an encoder's frames get a PCA projection.
    """
    front_end = FrontEnd.from_dict(features.front_end, origin=features.name)
    if not features.lengths.any():
        raise InputError(
            f"{features.name}: no utterance has frames: {next(iter(features.failures.values()))}"
        )
    lexicon, phones = trainable_phones(features, labels, structure.lexicon, structure.language, guess=guess)
    silence = None
    if structure.silence or (structure.silence is None and (front_end.reads_audio or htk_kind(front_end))):
        silence = _silence_name(lexicon, whole_words=structure.lexicon is None)
    shapes = TopologyFile(structure.topology, structure.encoding)
    if shapes.fixed and structure.states is not None:
        raise UsageError(f"{shapes.path} lists its own states: leave out --states")
    encoded, of_phones = front_end.pretrained, structure.lexicon is not None
    usual = (_ENCODER_STATES if encoded else (WORD_STATES, PHONE_STATES))[of_phones]
    given = structure.states
    states = given if isinstance(given, Mapping) else dict.fromkeys(phones, given)
    prototypes = {phone: shapes.prototype(states.get(phone) or usual) for phone in sorted(phones - {silence})}
    if silence is not None:
        prototypes[silence] = TopologyFile("silence").prototype(1)
    hmm_set, transitions = hmm_set_of(prototypes, silence)
    projection = None
    if encoded and structure.codebook is None:
        projection, variances = principal_components(
            features, front_end.projected_columns, _ENCODER_DIMENSION
        )
        gaussians = GaussianMixtures.flat(hmm_set.senones, np.zeros(len(variances)), variances)
        outputs: Outputs = gaussians.with_floors(
            variance=structure.variance_floor or _ENCODER_FLOORS[of_phones]
        )
    else:
        outputs = _flat_outputs(features, structure.codebook, hmm_set.senones)
    outputs = outputs.with_floors(variance=structure.variance_floor, probability=structure.probability_floor)
    lexicon = pronounceable(lexicon, hmm_set.phones)
    occupancy, offset = np.zeros(outputs.senones), front_end.frame_offset
    return Model(
        front_end,
        lexicon,
        hmm_set,
        transitions,
        outputs,
        occupancy,
        projection=projection,
        time_offset=offset,
    )


def hmm_set_of(prototypes: Mapping[str, Prototype], silence: str | None) -> tuple[HmmSet, Array]:
    """Context-free HMMs, each with its own senones and transitions; and those transitions' probabilities."""
    hmms, senones = {}, 0
    for number, (phone, (topology, _)) in enumerate(prototypes.items()):
        hmms[monophone(phone)] = Hmm(number, tuple(range(senones, senones + topology.outputs)))
        senones += topology.outputs
    topologies = tuple(topology for topology, _ in prototypes.values())
    context = Context(breaks=frozenset([silence] if silence else []))
    probabilities = np.concatenate([probabilities for _, probabilities in prototypes.values()])
    return HmmSet(topologies, hmms, silence, context), probabilities


def _silence_name(lexicon: Lexicon, *, whole_words: bool) -> str:
    """The lexicon's own silence phone, if it has one; else a name that nothing else has."""
    if not whole_words:
        return next((phone for phone in lexicon.phones if phone.lower() == SILENCE), SILENCE)
    return ESCAPED_SILENCE if SILENCE in lexicon.entries else SILENCE


def _flat_outputs(features: Features, codebook: "Codebook | None", senones: int) -> Outputs:
    if codebook is not None:
        from hmmkit.model.discrete import DiscreteOutputs

        if difference := front_end_difference(codebook.front_end, features.front_end):
            raise InputError(
                f"{features.name}: the codebook was made with another front end ({difference}); "
                "run hmmkit vq on these features"
            )
        return DiscreteOutputs.flat(senones, codebook)
    lengths = features.lengths.tolist()
    origin = features.frames(int(features.lengths.argmax())).mean(axis=0)  # keeps the sums' rounding small
    first, second = np.zeros((2, features.dimension))
    for batch in in_batches(range(len(features)), lengths):
        frames = (features.stack(batch) - origin).astype(float)
        first += np.ones(len(frames)) @ frames
        second += np.einsum("td,td->d", frames, frames)
    mean = first / sum(lengths)
    return GaussianMixtures.flat(senones, origin + mean, second / sum(lengths) - mean**2)
