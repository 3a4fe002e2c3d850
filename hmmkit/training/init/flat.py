"""A new model's structure, with every senone alike: the start of all training."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmkit.data.features import Features, front_end_difference
from hmmkit.data.labels import Labels
from hmmkit.data.text import match_case
from hmmkit.errors import InputError, UsageError, listed
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon, letter_lexicon, whole_word_lexicon
from hmmkit.language.silence import ESCAPED_SILENCE, SILENCE, is_silence
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.hmm_set import Context, Hmm, HmmSet, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Outputs
from hmmkit.model.topology import Prototype
from hmmkit.model.topology_file import TopologyFile
from hmmkit.search.supervision.references import in_batches, references_of
from hmmkit.search.vocabulary import without_short_pauses

if TYPE_CHECKING:
    from hmmkit.frontend.codebook import Codebook

log = logging.getLogger(__name__)

WORD_STATES, PHONE_STATES = 8, 3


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

    def facts(self) -> dict[str, Any]:
        """The settings, for a model's history."""
        return {
            "states": self.states,
            "topology": Path(self.topology).stem,
            "variance_floor": self.variance_floor,
            "probability_floor": self.probability_floor,
        }


def flat_model(features: Features, structure: Structure, labels: Labels | None = None) -> Model:
    """HMMs for all that the transcripts use. Each output is the overall Gaussian, or uniform."""
    front_end = FrontEnd.from_dict(features.front_end, origin=features.name)
    if not features.lengths.any():
        raise InputError(
            f"{features.name}: no utterance has frames: {next(iter(features.failures.values()))}"
        )
    lexicon, phones = _vocabulary(features, labels, structure.lexicon)
    silence = None
    if structure.silence or (
        structure.silence is None and (front_end.kind != "external" or front_end.htk_kind)
    ):
        silence = _silence_name(lexicon, whole_words=structure.lexicon is None)
    shapes = TopologyFile(structure.topology, structure.encoding)
    if shapes.fixed and structure.states is not None:
        raise UsageError(f"{shapes.path} lists its own states: leave out --states")
    usual = WORD_STATES if structure.lexicon is None else PHONE_STATES
    states = (
        structure.states if isinstance(structure.states, Mapping) else dict.fromkeys(phones, structure.states)
    )
    prototypes = {phone: shapes.prototype(states.get(phone) or usual) for phone in sorted(phones - {silence})}
    if silence is not None:
        prototypes[silence] = TopologyFile("silence").prototype(1)
    hmm_set, transitions = hmm_set_of(prototypes, silence)
    outputs = _flat_outputs(features, structure.codebook, hmm_set.senones)
    outputs = outputs.with_floors(variance=structure.variance_floor, probability=structure.probability_floor)
    lexicon = _pronounceable(lexicon, hmm_set.phones)
    return Model(front_end, lexicon, hmm_set, transitions, outputs, np.zeros(outputs.senones))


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


def _vocabulary(
    features: Features, labels: Labels | None, lexicon: Lexicon | None
) -> tuple[Lexicon, set[str]]:
    """The lexicon, and the phones that the speech can train."""
    said = [
        each
        for each, length in zip(references_of(features, labels), features.lengths, strict=True)
        if each and length
    ]
    words = {word for each in said for word in each.words}
    labelled = {s.label for each in said for s in each.timed if s.level == "phone"}
    if lexicon is None:
        lexicon = whole_word_lexicon(words or {phone for phone in labelled if not is_silence(phone)})
    elif lexicon.spelled:
        lexicon = letter_lexicon(words).merged(lexicon)
    else:
        lexicon = without_short_pauses(lexicon)
    spelling = match_case(words, lexicon.entries)
    usable = {
        spelling[word] for each in said if all(word in spelling for word in each.words) for word in each.words
    }
    phones = {phone for word in usable for pron in lexicon.entries[word] for phone in pron.phones}
    phones |= {phone for phone in labelled if not is_silence(phone) or not words}
    if not phones:
        missing = listed(sorted(words - spelling.keys()))
        raise InputError(f"{features.name}: no utterance is left to train on; add to the lexicon: {missing}")
    return lexicon, phones


def _silence_name(lexicon: Lexicon, *, whole_words: bool) -> str:
    """The lexicon's own silence phone, if it has one; else a name that nothing else has."""
    if not whole_words:
        return next((phone for phone in lexicon.phones if phone.lower() == SILENCE), SILENCE)
    return ESCAPED_SILENCE if SILENCE in lexicon.entries else SILENCE


def _pronounceable(lexicon: Lexicon, phones: frozenset[str]) -> Lexicon:
    """The lexicon less the pronunciations that need a phone which no training word has."""
    if phones.issuperset(lexicon.phones):
        return lexicon
    kept = {
        word: tuple(w for w in prons if phones.issuperset(w.phones))
        for word, prons in lexicon.entries.items()
    }
    lost = [word for word, prons in kept.items() if not prons]
    log.warning(
        f"no training word has the phones {listed(sorted(set(lexicon.phones) - phones))}, "
        "so pronunciations with them are left out of the model"
        + (f", and with those the words {listed(lost)}" if lost else "")
    )
    return Lexicon({word: prons for word, prons in kept.items() if prons}, lexicon.spelled)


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
