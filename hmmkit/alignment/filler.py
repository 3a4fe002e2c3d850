"""The filler: one more senone, for any sound at all. It is the mixture of the model's own senones."""

import math
from dataclasses import replace

import numpy as np

from hmmkit.language.silence import SPOKEN_NOISE, is_silence
from hmmkit.model._outputs import CodeScorer, Scorer
from hmmkit.model.hmm_set import Hmm, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.topology import NO_OUTPUT, Topology, Transition

# Phones. No lexicon's phone has a space.
HOLE = "any speech"  # a frame or more that the transcript lacks
NOISE_PHONE = "spoken noise"  # three frames or more, for a noise or for a word with no pronunciation

_PAUSE_COST = 1.0  # a frame, against the best senone of silence
_BLOCK = 256  # frames


class Filler:
    """A model's HMMs and transitions with the phones HOLE and NOISE_PHONE added, and scores for them.

    If `as_silence`, they share a senone with silence, so that a search needs no table of all scores.
    """

    def __init__(self, model: Model, *, as_silence: bool = False) -> None:
        self._outputs, old, self.senone = model.outputs, model.hmm_set, model.outputs.senones
        silence = old.hmms[monophone(old.silence)].senones[0] if old.silence else 0
        added = {HOLE: _looped(1), NOISE_PHONE: _looped(3)}
        hmms = {
            monophone(phone): Hmm(number, (silence if as_silence else self.senone,))
            for number, phone in enumerate(added, len(old.topologies))
        }
        self.hmm_set = replace(
            old,
            topologies=(*old.topologies, *added.values()),
            hmms={**old.hmms, **hmms},
            context=replace(old.context, breaks=old.context.breaks | added.keys()),
        )
        self.log_transitions = np.zeros(self.hmm_set.first_transitions[-1])
        self.log_transitions[: len(model.transitions)] = model.log_transitions
        pauses = old.pauses - {SPOKEN_NOISE}
        pauses |= {phone for phone in old.phones if old.silence is None and is_silence(phone)}
        self._pauses = old.senones_of(pauses)
        weights = np.maximum(model.occupancy, 0) + 1e-3  # an imported model may have no occupancies
        weights[self._pauses] *= 1e-9
        self._weights = (weights / weights.sum()).astype(np.float32)

    def scores(self, frames: Array, cost: float) -> Array:
        """The filler's log likelihood at each frame, less `cost` for one of speech."""
        blocks = (self._block(frames[at : at + _BLOCK], cost)[1] for at in range(0, len(frames), _BLOCK))
        return np.concatenate(list(blocks))

    def scorer(self, frames: Array, cost: float) -> tuple[Scorer, Array, Array]:
        """A scorer of all senones and the filler; the filler's scores; and which frames are not silence."""
        table = np.empty((self.senone + 1, len(frames)), np.float32)
        sound = np.empty(len(frames), bool)
        for start in range(0, len(frames), _BLOCK):
            block = slice(start, start + _BLOCK)
            senones, table[-1, block], sound[block] = self._block(frames[block], cost)
            table[:-1, block] = senones.T
        sound[1:] &= (frames[1:] != frames[:-1]).any(
            axis=1
        )  # digital silence may be like nothing in training
        return CodeScorer(table, np.arange(len(frames), dtype=np.int32)[:, None]), table[-1].copy(), sound

    def _block(self, frames: Array, cost: float) -> tuple[Array, Array, Array]:
        table = self._outputs.scorer(self._outputs.observe(np.ascontiguousarray(frames))).table()
        best = table.max(axis=1)
        speech = best + np.log(np.exp(np.maximum(table - best[:, None], -60)) @ self._weights) - cost
        pause = table[:, self._pauses].max(axis=1, initial=-math.inf) - _PAUSE_COST
        return table, np.maximum(speech, pause), speech > pause


def _looped(frames: int) -> Topology:
    """At least so many frames of one output."""
    chain = (Transition(state, state + 1, 0) for state in range(frames))
    return Topology((*chain, Transition(frames, frames, 0), Transition(frames, frames + 1, NO_OUTPUT)))
