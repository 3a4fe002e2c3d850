"""Boundaries between frames: their posterior means under a boundary model, given the phones."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from hmmkit.data.labels import Mismatch, Segment, Transcript
from hmmkit.data.scratch import release
from hmmkit.language.silence import SPOKEN_NOISE
from hmmkit.model.hmm_set import monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.tempering import tempered
from hmmkit.model.topology import NO_OUTPUT
from hmmkit.search._graph import Graph
from hmmkit.search._search import Search
from hmmkit.search.graph import hmm_template
from hmmkit.search.paths import Span
from hmmkit.search.pruning import Pruning, retry_with_wider_beam
from hmmkit.search.supervision.guesses import backed_off
from hmmkit.search.units import NO_WORD, UnitArc

_Timed = TypeVar("_Timed", Segment, Mismatch)

_ACOUSTIC_SCALE = 0.12
_PRUNING = Pruning(beam=40.0)  # in scaled log likelihood
# In frames:
_PAUSE_MARGIN = 30  # of a pause, that a boundary may move into
_LONGEST = 3000  # that are searched at once
_FARTHEST = 20  # that a boundary moves. The boundary model is small, and strange sounds can mislead it.


class BoundaryEstimator:
    """Moves the boundaries of aligned phones. Those beside a hole or a noise stay where they are."""

    def __init__(self, boundary_model: Model) -> None:
        self._model = tempered(boundary_model, _ACOUSTIC_SCALE)
        self._phone = lru_cache(maxsize=None)(self._modelled_as)

    def retimed(self, transcript: Transcript, frames: Array, phones: Sequence[Span]) -> Transcript:
        """The transcript of these frames and phones, with new times. States stretch with their phones."""
        if not phones:
            return transcript
        old, new = (list(map(self._model.clock.seconds, each)) for each in self._moved(frames, phones))

        def moved(spans: Sequence[_Timed]) -> tuple[_Timed, ...]:
            times = np.array([(each.start, each.end) for each in spans], float).reshape(-1, 2)
            times += np.interp(times, old, np.subtract(new, old))
            pairs = zip(spans, times.round(4).tolist(), strict=True)
            return tuple(replace(each, start=start, end=end) for each, (start, end) in pairs)

        return replace(
            transcript, segments=moved(transcript.segments), mismatches=moved(transcript.mismatches)
        )

    def _moved(self, frames: Array, phones: Sequence[Span]) -> tuple[Iterable[float], Iterable[float]]:
        """The frames at which these phones start and end, in order, and where each of them belongs."""
        places = {float(frame): float(frame) for span in phones for frame in (span.start, span.end)}
        for stretch in self._stretches(phones):
            old = np.array([span.end for span in stretch[:-1]])
            new = np.clip(self._posterior_ends(frames, stretch)[:-1], old - _FARTHEST, old + _FARTHEST)
            places.update(zip(old.tolist(), new.tolist(), strict=True))
        release(frames)
        return places.keys(), places.values()

    def _modelled_as(self, label: str) -> str:
        return backed_off([label], self._model.hmm_set.phones).get(label, label)

    def _stretches(self, phones: Sequence[Span]) -> Iterator[list[Span]]:
        """Runs of two or more adjacent phones, divided in pauses, and labelled as the model names them."""
        run: list[Span] = []
        runs = [run]
        for span in (span._replace(label=self._phone(span.label)) for span in phones):
            if run and (run[-1].end < span.start or span.start - run[0].start > _LONGEST):
                runs.append(run := [])
            if span.label == self._model.hmm_set.silence and span.end - span.start >= 2 * _PAUSE_MARGIN:
                run.append(span._replace(end=span.start + _PAUSE_MARGIN))
                runs.append(run := [span._replace(start=span.end - _PAUSE_MARGIN)])
            elif span.label != SPOKEN_NOISE:
                run.append(span)
        return (run for run in runs if len(run) > 1)

    def _posterior_ends(self, frames: Array, phones: Sequence[Span]) -> Array:
        """Each phone gets transitions of its own, so that their expected counts give its duration."""
        model, hmm_set = self._model, self._model.hmm_set
        arcs, firsts = [], [0]
        transitions: list[int] = []
        emitting: list[bool] = []
        for node, unit in enumerate(monophone(span.label) for span in phones):
            hmm = hmm_set.hmms[unit]
            arcs.append(UnitArc(node, node + 1, hmm_template(hmm_set, hmm, firsts[-1]), NO_WORD, 0.0, unit))
            transitions += range(*hmm_set.first_transitions[hmm.topology : hmm.topology + 2])
            emitting += (arc.output != NO_OUTPUT for arc in hmm_set.topologies[hmm.topology].transitions)
            firsts.append(len(transitions))
        graph = Graph(len(arcs) + 1, 0, len(arcs), arcs, len(transitions))
        block = slice(phones[0].start, phones[-1].end)
        own = frames[block] if model.projection is None else model.projection.apply_to_block(frames, block)
        search = Search(model.outputs.scorer(model.outputs.observe(own)), model.log_transitions[transitions])
        score = retry_with_wider_beam(
            _PRUNING, lambda pruning: search.count(graph, 0, len(own), pruning, True)
        )
        if not math.isfinite(score):
            return np.array([span.end for span in phones], float)
        durations = np.cumsum(search.counts()[1] * emitting)[np.array(firsts[1:]) - 1]
        return block.start + durations
