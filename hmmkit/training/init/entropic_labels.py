"""An entropic segmentation as labels, and the entropy around its boundaries as a table."""

from collections.abc import Iterator, Mapping

from hmmkit.data.cells import guard, join_row
from hmmkit.data.labels import LEVELS, Labels, Level, Segment, Transcript
from hmmkit.model.hmm_set import monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search.aligner import Aligner
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.training.init.entropic import EntropicResult
from hmmkit.training.init.linear import StateSegments, spoken_units
from hmmkit.training.runner import Part
from hmmkit.training.statistics import Statistics


def segmentation_labels(result: EntropicResult) -> Labels:
    """The words, phones and states of the final segmentation. Empty ones are left out."""
    with result.runner as runner:
        transcripts = runner.total(_transcripts, result.model, result.final.local)
    return Labels(tuple(transcripts), source=result.model.fingerprint)


def boundary_table(result: EntropicResult) -> str:
    """H(V|S) as each boundary of the first utterance's linear segmentation is shifted, the rest staying."""
    with result.runner as runner:
        return runner.total(_boundary_tables, result.model, result.linear)[0]


def _transcripts(part: Part, model: Model, local: Mapping[str, Array]) -> list[Transcript]:
    aligner, clock = part.aligner(model), model.clock
    found: dict[int, list[Segment]] = {}
    for batch in aligner.batches:
        firsts, starts, ends, _ = (each.tolist() for each in StateSegments.recalled(local, aligner, batch))
        for supervision, first in zip(batch.supervisions, firsts, strict=False):
            offset = batch.offsets[supervision.utterance]
            for level, label, low, high in _spans(aligner, model, supervision):
                start, end = starts[first + low] - offset, ends[first + high - 1] - offset
                if end > start:
                    segment = Segment(level, label, clock.seconds(start), clock.seconds(end))
                    found.setdefault(supervision.utterance, []).append(segment)
    ordered = {at: sorted(segments, key=lambda s: LEVELS.index(s.level)) for at, segments in found.items()}
    return [Transcript(part.features.utterances[at].id, tuple(segments)) for at, segments in ordered.items()]


def _boundary_tables(part: Part, model: Model, linear: Statistics) -> list[str]:
    """The table of the part's first utterance, if it has one."""
    if not (aligner := part.aligner(model)).batches:
        return []
    batch, frozen = aligner.batches[0], model.outputs.conditional_entropy(linear.sums, exact=True)
    criterion = frozen.criterion(aligner.observations(model, batch))
    frames = model.outputs.occupancy(linear.sums).sum()
    names = [name for level, name, *_ in _spans(aligner, model, batch.supervisions[0]) if level == "state"]
    _, starts, ends, senones = StateSegments.recalled(linear.local, aligner, batch)
    rows = [join_row(("boundary", "between", "shift", "entropy"))]
    for k in range(len(names) - 1):
        costs = criterion.costs(starts[k], ends[k], ends[k + 1], senones[k], senones[k + 1])
        between = guard(f"{names[k]} and {names[k + 1]}")
        rows += [
            join_row((str(k + 1), between, str(shift), f"{frozen.entropy + cost / frames:.12g}"))
            for shift, cost in enumerate(costs, starts[k] - ends[k])
        ]
    return ["".join(rows)]


def _spans(aligner: Aligner, model: Model, supervision: Supervision) -> Iterator[tuple[Level, str, int, int]]:
    """Each state, phone and word of a supervision, with its first segment and the one after its last."""
    silence = [monophone(model.hmm_set.silence)] if model.hmm_set.silence and supervision.words else []
    firsts = [0]
    for unit in (*silence, *spoken_units(aligner, supervision), *silence):
        names = [f"{unit.phone}[{state + 1}]" for state in range(len(model.hmm_set.hmms[unit].senones))]
        yield from (("state", name, k, k + 1) for k, name in enumerate(names, firsts[-1]))
        yield "phone", unit.phone, firsts[-1], firsts[-1] + len(names)
        firsts.append(firsts[-1] + len(names))
    at = len(silence)
    for word in supervision.words:
        pron = aligner.lexicon.entries[word][0]
        if pron.output != "":
            yield "word", pron.output or word, firsts[at], firsts[at + len(pron.phones)]
        at += len(pron.phones)
