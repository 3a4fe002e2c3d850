"""An entropic segmentation as labels, and the entropy around its boundaries as a table."""

from collections.abc import Iterator

from hmmkit.data.cells import guard, join_row
from hmmkit.data.labels import LEVELS, Labels, Level, Segment, Transcript
from hmmkit.model.conditional_entropy import freeze
from hmmkit.model.hmm_set import Unit
from hmmkit.model.model import Model
from hmmkit.training.init.entropic import EntropicResult


def segmentation_labels(result: EntropicResult) -> Labels:
    """The words, phones and states of the final segmentation. Empty ones are left out."""
    model, aligner = result.model, result.aligner
    shift = model.front_end.frame_shift
    found: dict[int, list[Segment]] = {}
    for batch, segmentation in zip(aligner.batches, result.final.segmentations, strict=True):
        starts, ends = segmentation.starts.tolist(), segmentation.ends.tolist()
        for supervision, first, units in zip(
            batch.supervisions, segmentation.first, segmentation.units, strict=False
        ):
            offset = batch.offsets[supervision.utterance]
            for level, label, low, high in _spans(result, supervision.words, units):
                start, end = starts[first + low] - offset, ends[first + high - 1] - offset
                if end > start:
                    segment = Segment(level, label, round(start * shift, 7), round(end * shift, 7))
                    found.setdefault(supervision.utterance, []).append(segment)
    transcripts = tuple(
        Transcript(aligner.features.utterances[index].id, tuple(sorted(segments, key=_level_order)))
        for index, segments in found.items()
    )
    return Labels(transcripts, source=model.fingerprint)


def boundary_table(result: EntropicResult) -> str:
    """H(V|S) as each boundary of the first utterance's linear segmentation is shifted, the rest staying."""
    model, batch, segmentation = result.model, result.aligner.batches[0], result.linear.segmentations[0]
    frozen = freeze(model.outputs, result.linear.sums, exact=True)
    criterion = frozen.criterion(result.aligner.observations(model, batch))
    frames = model.outputs.occupancy(result.linear.sums).sum()
    names = [name for unit in segmentation.units[0] for name in _state_names(model, unit)]
    starts, ends, senones = segmentation.starts, segmentation.ends, segmentation.senones
    rows = [join_row(("boundary", "between", "shift", "entropy"))]
    for k in range(len(names) - 1):
        costs = criterion.costs(starts[k], ends[k], ends[k + 1], senones[k], senones[k + 1])
        between = guard(f"{names[k]} and {names[k + 1]}")
        rows += [
            join_row((str(k + 1), between, str(shift), f"{frozen.entropy + cost / frames:.12g}"))
            for shift, cost in enumerate(costs, starts[k] - ends[k])
        ]
    return "".join(rows)


def _spans(
    result: EntropicResult, words: tuple[str, ...], units: tuple[Unit, ...]
) -> Iterator[tuple[Level, str, int, int]]:
    """Each state, phone and word of a supervision, with its first segment and the one after its last."""
    firsts = [0]
    for unit in units:
        names = _state_names(result.model, unit)
        yield from (("state", name, k, k + 1) for k, name in enumerate(names, firsts[-1]))
        yield "phone", unit.phone, firsts[-1], firsts[-1] + len(names)
        firsts.append(firsts[-1] + len(names))
    at = int(result.model.hmm_set.silence is not None)
    for word in words:
        pron = result.aligner.lexicon.entries[word][0]
        if pron.output != "":
            yield "word", pron.output or word, firsts[at], firsts[at + len(pron.phones)]
        at += len(pron.phones)


def _state_names(model: Model, unit: Unit) -> list[str]:
    return [f"{unit.phone}[{state + 1}]" for state in range(len(model.hmm_set.hmms[unit].senones))]


def _level_order(segment: Segment) -> int:
    return LEVELS.index(segment.level)
