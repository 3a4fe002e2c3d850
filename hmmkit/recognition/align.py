"""Forced alignment: the times of known words, and of their phones and states."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import LEVELS, Labels, Mismatch, Segment, Transcript
from hmmkit.data.shards import in_batches
from hmmkit.errors import InputError, listed
from hmmkit.failures import Failure, FailureKind, report_skipped
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.normalisation import NOISE, Normaliser, Token
from hmmkit.language.silence import SPOKEN_NOISE
from hmmkit.model.clock import Clock
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.parallel import ordered_map
from hmmkit.search.alignment.filler import NOISE_PHONE, Filler
from hmmkit.search.alignment.flexible import FlexibleAligner, Piece
from hmmkit.search.alignment.long_audio import flexibly_aligned
from hmmkit.search.alignment.mismatches import described, is_wrong_text, mismatches
from hmmkit.search.alignment.recording import LONGEST_PIECE, Recording
from hmmkit.search.paths import segment_of
from hmmkit.search.supervision.guesses import NOISE_PRONUNCIATION, backed_off, guessed
from hmmkit.search.supervision.oov import unknown_words
from hmmkit.search.supervision.readings import without_words, words_of
from hmmkit.search.supervision.references import references_of, without_times
from hmmkit.search.supervision.supervision_set import NO_TRANSCRIPT
from hmmkit.search.vocabulary import SENTENCE_MARKS, fitted_lexicon, unmodelled_phones
from hmmkit.training.runner import Part, Resources, Runner

log = logging.getLogger(__name__)

_GUESSES = 3  # pronunciations of an unknown word
_NOISE_PROBABILITY = 1e-9  # that none of them is near
_WRONG_TEXT = "the transcript does not match the recording"
_LONG_WRONG_TEXT = Failure(
    FailureKind.NO_PATH, f"{_WRONG_TEXT}; check that they belong together, or force it with --verbatim"
)


class _Aligned(NamedTuple):
    transcript: Transcript
    wrong_text: bool = False


def align(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    lexicon: Lexicon | None = None,
    levels: Collection[str] = LEVELS,
    beam: float | None = None,
    strict: bool = False,
    verbatim: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Labels:
    """Align each utterance with its text as it is written, or with the words of `labels`.

    `lexicon` adds words to the model's own, and the rest are guessed, unless `strict`. Untranscribed speech,
    unspoken text and doubtful words are logged and kept in each transcript's `mismatches`; with `verbatim`,
    the text is trusted and every word gets a time. An utterance that cannot be aligned is left out.
    """
    source = model.fingerprint
    if lexicon is not None:
        model = replace(model, lexicon=model.lexicon.merged(fitted_lexicon(model, lexicon, keep_stress=True)))
    if not len(features):
        return Labels((), features.shard, source)
    model.check_features(features)
    labels = labels and without_times(labels)
    used = _pronunciations(model, features, labels, strict)
    resources = Resources(jobs=jobs, scheduler=scheduler)
    with Runner(features, labels, resources, beam=beam, two_a_worker=True) as runner:
        results = runner.total(_alignments, model, used, levels, verbatim)
    pairs = [(features.utterances[index], found) for index, found in results]
    aligned = [(utterance, found) for utterance, found in pairs if isinstance(found, _Aligned)]
    wrong = {utterance.id: _WRONG_TEXT for utterance, found in aligned if found.wrong_text}
    skipped = {utterance.id: found for utterance, found in pairs if isinstance(found, Failure)}
    report_skipped({**skipped, **wrong} if strict else skipped, strict=strict)
    for utterance, found in aligned:
        if found.wrong_text:
            log.warning(f"{utterance.id}: {_WRONG_TEXT}, so its times may be wrong; listen, and correct it")
        for line in () if found.wrong_text else described(found.transcript.mismatches, utterance.start or 0):
            log.warning(f"{utterance.id}: {line}")
    if not aligned and features.shard is None:
        raise InputError(f"{features.name}: no utterance could be aligned")
    return Labels(tuple(replace(f.transcript, utterance=u.id) for u, f in aligned), features.shard, source)


def _pronunciations(model: Model, features: Features, labels: Labels | None, strict: bool) -> Lexicon:
    """Those of every word that the transcripts may say. If `strict`, none is guessed."""
    normaliser, entries = Normaliser(model.lexicon.entries), model.lexicon.entries
    texts = {each.words for each in references_of(features, labels) if each}
    words = words_of(token for text in texts for token in normaliser.tokens(text))
    used = {word: entries[word] for word in sorted((words | SENTENCE_MARKS) & entries.keys() - {NOISE})}
    unknown = words - used.keys()
    if strict and not model.lexicon.spelled:
        unknown &= {NOISE}
    anything = Pronunciation((NOISE_PHONE,))
    for word, prons in guessed(unknown, model.lexicon, variants=_GUESSES).entries.items():
        if prons == (NOISE_PRONUNCIATION,):
            used[word] = (anything,)
        else:
            used[word] = (
                *prons,
                *[anything._replace(probability=_NOISE_PROBABILITY)] * (not model.lexicon.spelled),
            )
    lexicon = Lexicon(used)
    substitutes = backed_off(set(lexicon.phones) - {NOISE_PHONE, SPOKEN_NOISE}, model.hmm_set.phones)
    if lacking := [phone for phone, other in substitutes.items() if other == SPOKEN_NOISE]:
        if strict:
            raise InputError(
                *unmodelled_phones(model, lexicon, [w for w in used if w not in unknown], lacking)
            )
        log.warning(
            f"{model.name} has no HMM for the phones {listed(lacking)}, so any sound will do for them"
        )
    if similar := [f"{phone} as {other}" for phone, other in substitutes.items() if phone not in lacking]:
        log.info(f"phones that {model.name} lacks are aligned as others: {listed(similar, 8)}")
    return lexicon


def _alignments(
    part: Part, model: Model, lexicon: Lexicon, levels: Collection[str], verbatim: bool
) -> list[tuple[int, _Aligned | Failure]]:
    features, normaliser = part.features, Normaliser(model.lexicon.entries)
    references = references_of(features, part.labels)
    longest = LONGEST_PIECE / model.front_end.frame_shift if verbatim else math.inf

    @cache
    def aligner(at_once: bool) -> FlexibleAligner:
        """The filler's scores would not fit in memory for a long recording that is aligned `at_once`."""
        filler = Filler(model, as_silence=at_once)
        return FlexibleAligner(
            model, lexicon, beam=part.beam, levels=levels, checked=not verbatim, filler=filler
        )

    def one(at: int) -> _Aligned | Failure:
        utterance, reference = features.utterances[at], references[at]
        if not features.lengths[at]:
            return features.failures[utterance.id]
        tokens = normaliser.tokens(reference.words) if reference else []
        if not tokens:
            return NO_TRANSCRIPT
        known = without_words(tokens, {word for word in words_of(tokens) if word not in lexicon.entries})
        if missing := [token.label for token in known if not token.readings]:
            return unknown_words(utterance, missing)
        return _aligned(aligner(features.lengths[at] > longest), features.frames(at), known, levels, verbatim)

    batches = list(in_batches(range(len(features)), features.lengths.tolist()))
    found = ordered_map(lambda batch: list(map(one, batch)), batches, part.jobs, "aligning")
    return list(zip(part.indices, (each for batch in found for each in batch), strict=True))


def _aligned(
    aligner: FlexibleAligner, frames: Array, tokens: Sequence[Token], levels: Collection[str], verbatim: bool
) -> _Aligned | Failure:
    """A short utterance keeps its words even if all seem wrong, since there the model may be at fault."""
    clock, wrong, found = aligner.model.clock, False, tuple[Mismatch, ...]()
    piece: Piece | Failure
    if not verbatim:
        piece, sound = flexibly_aligned(aligner, frames, tokens)
        wrong = is_wrong_text(piece, len(tokens), sound)
        if wrong and len(frames) * clock.shift > LONGEST_PIECE:
            return _LONG_WRONG_TEXT
    if verbatim or wrong:
        piece = Recording(aligner, frames, tokens).forced()
    if isinstance(piece, Failure):
        return piece
    if not verbatim:
        found = mismatches(piece, tokens, sound, clock)
    segments = _word_segments(piece, tokens, aligner.lexicon.entries, clock) if "word" in levels else []
    if "phone" in levels:
        segments += (segment_of("phone", span, clock) for span in piece.phones)
    segments += (segment_of("state", span, clock) for span in piece.states)
    return _Aligned(Transcript("", tuple(segments), score=piece.score, mismatches=found), wrong)


def _word_segments(
    piece: Piece, tokens: Sequence[Token], entries: Mapping[str, Sequence[Pronunciation]], clock: Clock
) -> list[Segment]:
    """The user's own words, unless the lexicon says what to print for one."""
    segments = []
    for word in piece.words:
        label, written = tokens[word.token].label, tokens[word.token].written
        if len(word.reading) == 1 and any(
            pron.output == word.span.label for pron in entries[word.reading[0]]
        ):
            label, written = word.span.label, written.replace(label, word.span.label)
        if label:
            segments.append(replace(segment_of("word", word.span, clock), label=label, written=written))
    return segments
