"""Estimating the word error rate (WER) of a way of training, by cross-validation."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.data.text import match_case
from hmmkit.data.utterance import Utterance
from hmmkit.evaluation.scoring import Score, score_labels
from hmmkit.language.building import build_language_model
from hmmkit.language.ngram import NGram
from hmmkit.model.model import Model
from hmmkit.search.decoder import Decoder
from hmmkit.training.detection.detector import FOLDS


@dataclass(frozen=True)
class Estimate:
    score: Score
    by_speaker: bool  # whether whole speakers were held out, or else some recordings of each
    sentences: bool  # whether it was decoded with a bigram, or else as one word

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


def estimate_error(
    features: Features, build: Callable[[list[int]], Model], *, rounds: int, jobs: int | None
) -> Estimate | None:
    """Hold out a third of the speech, `rounds` times at most; `build` trains on some of its indices.

    None if no word is said often enough to be both learnt and tested.
    """
    utterances = list(features.utterances)
    by_speaker = has_speakers(utterances)
    sentences = any(len(utterance.words) > 1 for utterance in utterances)
    folds = folds_of(utterances, sentences=sentences)
    tested: list[Utterance] = []
    heard: list[Transcript] = []
    for fold in range(min(rounds, FOLDS)):
        kept = [index for index, own in enumerate(folds) if own != fold]
        if not 0 < len(kept) < len(folds):
            continue
        model = build(kept)
        held = [index for index, own in enumerate(folds) if own == fold]
        known = match_case(
            {word for index in held for word in utterances[index].words}, model.lexicon.entries
        )
        test = features.take([index for index in held if known.keys() >= set(utterances[index].words)])
        bigram = None
        if sentences:
            texts = [utterances[index].words for index in kept]
            bigram = cast(NGram, build_language_model(texts, lexicon=model.lexicon))
        tested += test.utterances
        heard += [best for best, *_ in Decoder(model, language=bigram).decode(test, jobs=jobs)[0]]
    return Estimate(score_labels(tested, Labels(tuple(heard))), by_speaker, sentences) if tested else None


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
