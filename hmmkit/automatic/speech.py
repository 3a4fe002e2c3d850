"""The speech that `train` learns from: its features, what kind of speech it is, and its copies."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmkit.automatic.augmentation import augmented, copy_count
from hmmkit.automatic.cross_validation import has_speakers
from hmmkit.automatic.preparation import Words, prepared_features, prepared_utterances
from hmmkit.automatic.presets import Preset, preset_for
from hmmkit.automatic.recipes import is_adaptive, speakers_say_enough
from hmmkit.automatic.summary import about_speech, seconds_of
from hmmkit.automatic.word_times import ROUGH_STATES, word_spans
from hmmkit.data.features import Features, front_end_difference
from hmmkit.data.labels import Labels
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError
from hmmkit.failures import Failure, report_skipped
from hmmkit.formats.load_front_end import load_encoder, load_front_end
from hmmkit.frontend.audio import duration_or_zero
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.word_span import WordSpan
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.transcript_bigram import fixed_phrases
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.supervision.references import cut_at_pauses, unmatched_labels, with_label_text
from hmmkit.supervision.supervision_set import SupervisionSet
from hmmkit.training.init.flat import Structure, flat_model
from hmmkit.training.runner import Part, Resources, Runner, staged

log = logging.getLogger(__name__)

Corpus = Sequence[Utterance] | Features


@dataclass(frozen=True)
class PreparedCorpus:
    """The usable utterances of a corpus, and the choices that follow from them."""

    features: Features
    negatives: Corpus  # what to reject
    lexicon: Lexicon | None  # with its guesses
    shortest: Array  # the frames that each utterance needs
    spans: dict[str, WordSpan]  # where isolated words lie, by id
    preset: Preset
    from_audio: bool

    @property
    def own_cepstra(self) -> bool:
        """Whether the audio can be analysed again, and cheaply."""
        return self.from_audio and not self.preset.encoder

    @property
    def phone_sentences(self) -> bool:
        """Whether the model is to recognise sentences, by their phones."""
        return self.preset.sentences and self.lexicon is not None and not self.preset.alignment


class Request(NamedTuple):
    """What `train` was given beside its corpus."""

    labels: Labels | None
    words: Words
    encoder: str | Path | None
    aligning: bool


def training_speech(corpus: Corpus, request: Request, how: Resources) -> PreparedCorpus:
    """Utterances that are left out are listed."""
    from_audio = not isinstance(corpus, Features)
    negatives: Corpus
    if isinstance(corpus, Features):
        features, negatives, lexicon = _given_features(corpus, request, how)
    else:
        features, negatives, lexicon = staged(how, _extracted, list(corpus), request, how)
    usable, shortest = staged(how, _usable, features, lexicon, how)
    features = features.take(usable)
    sentences = _are_sentences(features.utterances, lexicon)
    encoded = FrontEnd.from_dict(features.front_end).pretrained
    preset = preset_for(sentences=sentences, encoder=encoded, alignment=request.aligning)
    spans: dict[str, WordSpan] = {}
    if from_audio and not sentences:
        spans, kept = staged(how, _with_speech, features, how)
        features, shortest = features.take(kept), shortest[kept]
    log.info(about_speech(features))
    speech = PreparedCorpus(features, negatives, lexicon, shortest, spans, preset, from_audio)
    triphones = speech.phone_sentences and seconds_of(features) >= preset.context_seconds
    if speech.own_cepstra and speech.phone_sentences:
        features = _with_suitable_cepstra(features, triphones, is_adaptive(features, preset), how)
    return replace(speech, features=features, preset=replace(preset, triphones=triphones))


def front_ends_for(speech: PreparedCorpus) -> list[FrontEnd]:
    """That of the features, and any other that is worth trying."""
    front_ends, preset = [FrontEnd.from_dict(speech.features.front_end)], speech.preset
    if (
        speech.own_cepstra
        and has_speakers(speech.features.utterances)
        and not (preset.sentences or preset.alignment)
    ):
        # The usual one gives up some of the word to resist microphones and noise, which may be absent.
        plain = load_front_end("words", overrides=["mean_share=0", "energy=log"])
        front_ends.append(plain.at_rate(front_ends[0].rate or 0))
    return front_ends


def versions_of(
    speech: PreparedCorpus, seed: int, how: Resources
) -> tuple[list[list[Features]], dict[str, WordSpan]]:
    """The speech and its copies through each front end, and the spans of them all."""
    features, front_ends = speech.features, front_ends_for(speech)
    if not (count := speech.from_audio and copy_count(features, speech.preset)):
        others = (
            staged(how, _featurized, list(features.utterances), each, features.name, how)
            for each in front_ends[1:]
        )
        return [[each] for each in (features, *others)], speech.spans
    log.info(
        "data augmentation (speed, vocal tract, channel, reverberation, noise): "
        f"{count} {'copy' if count == 1 else 'copies'} of each utterance"
    )
    return staged(how, augmented, features, front_ends, speech.spans, speech.preset, seed=seed, jobs=how.jobs)


def _are_sentences(utterances: Sequence[Utterance], lexicon: Lexicon | None) -> bool:
    """Whether most of the words are said among others. Whole words in fixed phrases count as isolated."""
    lengths = [len(utterance.words) for utterance in utterances]
    among_others = sum(length for length in lengths if length > 1) > lengths.count(1)
    return among_others and not (lexicon is None and fixed_phrases(u.words for u in utterances))


def _given_features(
    corpus: Features, request: Request, how: Resources
) -> tuple[Features, Features, Lexicon | None]:
    """The features of the speech to train on, the negative examples, and the lexicon with its guesses."""
    labels, words, encoder, _ = request
    if encoder is not None:
        raise UsageError(f"--encoder needs audio, and {corpus.name} holds features; give the corpus table")
    report_skipped(corpus.failures, strict=how.strict)
    corpus = corpus.with_utterances(with_label_text(corpus.utterances, labels)) if labels else corpus
    positive, negative = _divided(corpus.utterances, corpus.name, labels)
    features, lexicon = prepared_features(corpus.take(positive), words, how)
    return features, corpus.take(negative), lexicon


def _extracted(
    corpus: Sequence[Utterance], request: Request, how: Resources
) -> tuple[Features, list[Utterance], Lexicon | None]:
    """The same from audio."""
    (labels, words, encoder, aligning), name = request, _name_of(corpus)
    utterances = corpus if labels is None else list(cut_at_pauses(corpus, labels))
    speech, negatives = ([utterances[at] for at in indices] for indices in _divided(utterances, name, labels))
    speech, lexicon = prepared_utterances(speech, words, how)
    if encoder is not None:
        front_end = load_encoder(encoder)
    elif aligning or not _are_sentences(speech, lexicon):
        front_end = load_front_end("alignment" if aligning else "isolated-words")
    else:
        # The headers nearly always foretell the choice that the frames will make, and save a second analysis.
        seconds = np.array([duration_or_zero(utterance) for utterance in speech])
        enough = preset_for(sentences=True, encoder=False).context_seconds
        triphones = lexicon is not None and seconds.sum() >= enough
        frames = seconds / load_front_end("sentences").frame_shift
        front_end = _sentence_cepstra(triphones, speakers_say_enough(speech, frames))
    return _featurized(speech, front_end, name, how), negatives, lexicon


def _name_of(corpus: Sequence[Utterance]) -> str:
    """For messages: the one file that the utterances come from, or the folder that holds their files."""
    files = {re.sub(r":\d+$", "", utterance.origin) for utterance in corpus}
    try:
        return os.path.commonpath(list(files)) or "the corpus"
    except ValueError:  # there are none, or only some are absolute
        return "the corpus"


def _featurized(speech: Sequence[Utterance], front_end: FrontEnd, name: str, how: Resources) -> Features:
    features = featurize(speech, front_end, jobs=how.jobs, scheduler=how.scheduler, strict=how.strict)
    return replace(features, name=name)


def _sentence_cepstra(triphones: bool, adaptive: bool) -> FrontEnd:
    """For triphones, those that suit LDA and, if they are to be adapted to, with CMVN by speaker."""
    overrides = ["spectrum=power", "normalise_by=speaker"] if adaptive else ["spectrum=power"]
    return load_front_end("sentences", overrides=overrides if triphones else [])


def _with_suitable_cepstra(features: Features, triphones: bool, adaptive: bool, how: Resources) -> Features:
    """The same speech, analysed again if what was left of it calls for other cepstra."""
    used = FrontEnd.from_dict(features.front_end)
    wanted = _sentence_cepstra(triphones, adaptive).at_rate(used.rate or 0)
    if not front_end_difference(wanted.to_dict(), features.front_end):
        return features
    return staged(how, _featurized, list(features.utterances), wanted, features.name, how)


def _divided(
    utterances: Sequence[Utterance], name: str, labels: Labels | None
) -> tuple[list[int], list[int]]:
    """The indices of the utterances that may hold words, and of the negative examples."""
    if labels is not None and all(utterance.text is None for utterance in utterances):
        raise unmatched_labels(name, utterances, labels)
    if all(utterance.is_negative or not utterance.words for utterance in utterances):
        raise InputError(
            f"{name}: has no transcripts; fill in a table's text column, give labels with -l, or give a "
            "folder with a subfolder for each word (for wake/computer/1.wav, give wake)"
        )
    negative = [utterance.is_negative for utterance in utterances]
    return [at for at, own in enumerate(negative) if not own], [at for at, own in enumerate(negative) if own]


def _usable(features: Features, lexicon: Lexicon | None, how: Resources) -> tuple[Array, Array]:
    """The utterances that a model can learn from, and the frames that each needs. The others are listed."""
    rough = flat_model(
        features, Structure(lexicon=lexicon, states=None if lexicon else ROUGH_STATES), guess=False
    )
    with Runner(features) as runner:
        needs = list(runner.each(_needs, rough))
    failed = {features.utterances[at].id: own for at, own in enumerate(needs) if isinstance(own, Failure)}
    report_skipped({n: why for n, why in failed.items() if n not in features.failures}, strict=how.strict)
    usable = [at for at, own in enumerate(needs) if not isinstance(own, Failure)]
    if not usable:
        raise InputError(f"{features.name}: no utterance is left to train on")
    return np.array(usable), np.array([needs[at] for at in usable])


def _needs(part: Part, model: Model) -> Iterator[float | Failure]:
    found = SupervisionSet(model, part.features, guess=False)
    for at, own in enumerate(found.by_utterance):
        yield found.min_frames(own[0]) if own else found.skipped[part.features.utterances[at].id]


def _with_speech(features: Features, how: Resources) -> tuple[dict[str, WordSpan], list[int]]:
    """Where the words are, and the utterances that hold more than background. The others are listed."""
    spans, silent = word_spans(
        features, how.jobs, phrases=bool(fixed_phrases(u.words for u in features.utterances))
    )
    report_skipped(silent, strict=how.strict)
    return spans, [index for index, utterance in enumerate(features.utterances) if utterance.id not in silent]
