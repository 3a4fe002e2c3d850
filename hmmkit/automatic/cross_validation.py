"""Estimating the word error rate (WER) of a way of training, by cross-validation."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hmmkit.automatic.presets import Preset
from hmmkit.data import speakers
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.data.shards import in_batches, sample_indices
from hmmkit.data.text import match_case
from hmmkit.data.utterance import Utterance
from hmmkit.evaluation.lattices import best_weights
from hmmkit.evaluation.scoring import Score, score_labels
from hmmkit.language.transcript_bigram import fixed_phrases
from hmmkit.model.model import Model
from hmmkit.progress import Task, tracked
from hmmkit.recognition.decode import decode_with
from hmmkit.search.decoder import Decoder
from hmmkit.search.lattice import Lattice
from hmmkit.search.lattice_decoder import LatticeDecoder
from hmmkit.supervision.own_language import transcript_bigram
from hmmkit.training.detection.detector import FOLDS
from hmmkit.training.runner import Resources

_TRIAL_FRAMES = 250_000  # with copies, for the models that are tried on held-out speech
_TESTED_WORDS, _SPEAKER_WORDS = 2500, 100  # of sentences, in a round
_LEAST_WEIGHT = 1.05  # times the decoder's default
_TYPICAL_PENALTY = 0.5  # times the weight


@dataclass(frozen=True)
class Estimate:
    score: Score
    by_speaker: bool  # whether whole speakers were held out, or else some recordings of each
    sentences: bool  # whether it was decoded with a bigram, or else as one word or one of a few phrases
    weights: tuple[float, float] | None = None  # the best language model weight and penalty, if that is clear

    def __str__(self) -> str:
        low, high = self.score.interval or (0, 100)
        whom = "new speakers" if self.by_speaker else "new recordings of the same voices"
        how = ", with a bigram of the transcripts" if self.sentences else ""
        counts = f"{self.score.errors} of {self.score.words} held-out words"
        interval = f"95% interval {low:.1f} to {high:.1f}"
        return f"{self.score.wer:.1f}% word error on {whom}{how} ({counts}; {interval})"


def has_speakers(utterances: Sequence[Utterance]) -> bool:
    """Whether there are enough named speakers to hold whole ones out."""
    speakers = {utterance.speaker for utterance in utterances}
    return len(speakers) >= FOLDS and all(speakers)


def trial_size(frames: int, versions: int, preset: Preset) -> tuple[int, int]:
    """How many of the speech's versions to train on, and in how many rounds, so that it is quick."""
    versions = min(versions, max(1, round(_TRIAL_FRAMES / frames)))
    cost = frames * versions * (4 if preset.sentences else 1)
    return versions, min(FOLDS, max(1, preset.held_out_frames // cost))


def estimate_error(
    features: Features, build: Callable[[list[int]], Model], preset: Preset, *, rounds: int, jobs: int | None
) -> Estimate | None:
    """Hold out a third of the speech, `rounds` times at most; `build` trains on some of its indices.

    None if no word is said often enough to be both learnt and tested.
    """
    utterances = features.utterances
    by_speaker = has_speakers(utterances)
    sentences = any(u.words[1:] for u in utterances) and not fixed_phrases(u.words for u in utterances)
    folds = folds_of(utterances, sentences=sentences)
    tested: list[Utterance] = []
    heard: list[Transcript] = []
    lattices: list[Lattice] = []
    for fold in tracked(range(min(rounds, FOLDS))):
        kept = [index for index, own in enumerate(folds) if own != fold]
        if not 0 < len(kept) < len(folds):
            continue
        kept = [kept[at] for at in sample_indices(features.lengths[kept], preset.trained_frames)]
        with Task(weight=0.55 if sentences else 0.85):  # decoding is the rest
            model = build(kept)
        held = [index for index, own in enumerate(folds) if own == fold]
        known = match_case(
            {word for index in held for word in utterances[index].words}, model.lexicon.entries
        )
        test = features.take([index for index in held if known.keys() >= set(utterances[index].words)])
        texts = (utterances[index].words for index in kept)
        bigram = transcript_bigram(texts, model.lexicon, (u.words for u in utterances))
        model = replace(model, bigram=bigram)
        if sentences and len(test):
            test, decoder = _sample_of(test), LatticeDecoder(model, keep=lattices.append)
            with Task(weight=0.35, parts=4):
                heard += decode_with([decoder], test, Resources(jobs=jobs)).transcripts
        elif not sentences:
            test = test.take(sample_indices(test.lengths, preset.trained_frames))
            heard += [best for best, *_ in Decoder(model).decode(test, jobs=jobs)[0]]
        tested += test.utterances
    if not tested:
        return None
    score, weights = score_labels(tested, Labels(tuple(heard))), None
    if score.words >= preset.tuning_words and any(len(lattice.word) for lattice in lattices):
        weights = _decoder_weights(lattices, tested)
    return Estimate(score, by_speaker, sentences, weights)


def _decoder_weights(lattices: list[Lattice], tested: list[Utterance]) -> tuple[float, float]:
    """The language model weight and insertion penalty, for the better language models that users will have.

    A bigram of so little text is overconfident, and its best weight too low for them. Errors change little
    with the penalty, so its best is partly chance, and goes two thirds of the way to a typical one.
    """
    weight, penalty = best_weights(lattices, {u.id: u.words for u in tested}, least=_LEAST_WEIGHT)
    return weight, round((penalty + 2 * _TYPICAL_PENALTY * weight) / 3, 2)


def _sample_of(held_out: Features) -> Features:
    """At most about `_TESTED_WORDS`, from as many speakers as can each have enough to be adapted to."""
    counts = [len(utterance.words) for utterance in held_out.utterances]
    if sum(counts) <= _TESTED_WORDS:
        return held_out
    groups = list(speakers.by_speaker(held_out.utterances).values())
    each = max(_SPEAKER_WORDS, _TESTED_WORDS // len(groups))
    firsts = [index for group in groups for index in next(in_batches(group, counts, each))]
    return held_out.take(sorted(next(in_batches(firsts, counts, _TESTED_WORDS))))


def folds_of(utterances: Sequence[Utterance], *, sentences: bool) -> list[int]:
    """Each utterance's fold: its speaker's, or its turn among the recordings of its word."""
    if has_speakers(utterances):
        place = {name: number for number, name in enumerate(sorted({u.speaker or "" for u in utterances}))}
        return [place[u.speaker or ""] % FOLDS for u in utterances]
    turns: Counter[tuple[str, ...]] = Counter()
    folds = []
    for utterance in utterances:
        group = () if sentences else utterance.words
        folds.append(turns[group] % FOLDS)
        turns[group] += 1
    return folds
