"""From a corpus to a good model in one call."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from hmmkit.automatic.augmentation import augmented, copy_count, speed_copies
from hmmkit.automatic.boundary_model import with_boundary_model
from hmmkit.automatic.cross_validation import Estimate, estimate_error, has_speakers
from hmmkit.automatic.preparation import prepared_features, prepared_utterances
from hmmkit.automatic.presets import Preset, preset_for
from hmmkit.automatic.quiet import quiet_steps
from hmmkit.automatic.rejection import fixed_phrases, with_detector
from hmmkit.automatic.stages import CONTEXT_SECONDS, build, is_adaptive
from hmmkit.automatic.triphones import train_triphones
from hmmkit.automatic.word_times import ROUGH_STATES, timed_words, word_spans, word_states
from hmmkit.data.features import Features, join_features
from hmmkit.data.labels import Labels
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError
from hmmkit.failures import report_skipped
from hmmkit.formats.load_front_end import load_encoder, load_front_end
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.word_span import WordSpan
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.supervision.references import cut_at_pauses, with_label_text
from hmmkit.search.supervision.supervision_set import TOO_SHORT, SupervisionSet
from hmmkit.training.init.flat import WORD_STATES, Structure, flat_model
from hmmkit.training.runner import Resources

log = logging.getLogger(__name__)

Corpus = Sequence[Utterance] | Features

_TRIAL_FRAMES = 250_000  # with copies, for the models that are tried on held-out speech
_HELD_OUT_FRAMES = 2_000_000  # that the rounds of one estimate may train on
_BOUNDARY_SECONDS = 600  # of speech for a recogniser's boundary model, which is a small part of its job
_HIGH_WER = 10.0  # percent; from here on, the encoder is suggested


def train(
    corpus: Corpus,
    *,
    lexicon: Lexicon | None = None,
    labels: Labels | None = None,
    encoder: str | Path | None = None,
    purpose: Literal["recognition", "alignment"] = "recognition",
    seed: int = 0,
    resources: Resources | None = None,
) -> Model:
    """Choose a front end and a model's size for this speech, train the model, and estimate its error.

    Without a lexicon each word gets an HMM of its own. Features, unlike audio, are used as they are.
    `encoder` names a pretrained front end, such as "whisper-base", to use in place of cepstra.
    Text is read as written, unknown words are guessed, and recordings of over a minute are cut.
    Utterances whose text is empty or "<unk>" show what to reject.
    If the `purpose` is alignment, all is chosen for boundaries, and there is no error estimate or detector.
    """
    if purpose not in ("recognition", "alignment"):
        raise UsageError(f"a model is for 'recognition' or for 'alignment', not for {purpose!r}")
    aligning = purpose == "alignment"
    resources, from_audio = resources or Resources(), not isinstance(corpus, Features)
    features, negatives, lexicon = _features_of(corpus, labels, lexicon, encoder, aligning, resources)
    features, shortest = _usable(features, lexicon, resources.strict)
    encoded = features.front_end["kind"] == "encoder"
    preset = preset_for(
        sentences=_are_sentences(features.utterances, lexicon), encoder=encoded, alignment=aligning
    )
    spans: dict[str, WordSpan] = {}
    if from_audio and not preset.sentences:
        spans, silent = word_spans(features, resources.jobs, phrases=bool(fixed_phrases(features.utterances)))
        report_skipped(silent, strict=resources.strict)
        kept = [index for index, utterance in enumerate(features.utterances) if utterance.id not in silent]
        features, shortest = features.take(kept), [shortest[index] for index in kept]
    log.info(_about_speech(features))
    of_phones = lexicon is not None
    triphones = preset.sentences and of_phones and not aligning and _seconds(features) >= CONTEXT_SECONDS
    speeds: list[Features] = []
    if triphones and from_audio and not encoded:
        features = _for_triphones(features, preset, resources)
        speeds = speed_copies(features, resources.jobs)
    versions = [[features]]
    if from_audio:
        versions, spans = _versions(features, spans, preset, seed, resources.jobs)
    structure = Structure(lexicon=lexicon)
    if lexicon is None:
        with quiet_steps():
            structure = Structure(states=(states := word_states(features, spans, preset, resources)))
        shortest = [sum(states.get(word, WORD_STATES) for word in u.words) for u in features.utterances]

    def trained(version: list[Features], indices: Sequence[int], speeds: Sequence[Features] = ()) -> Model:
        version = [version[0], *speeds, *version[1:]]
        fitting = [[i for i in indices if each.lengths[i] >= shortest[i]] for each in version]
        parts = [each.take(chosen) for each, chosen in zip(version, fitting, strict=True)]
        if triphones:
            return train_triphones(
                parts[: 1 + len(speeds)], parts[1 + len(speeds) :], structure, preset, resources
            )
        speech = replace(join_features(parts), name=features.name)
        times = (
            timed_words(speech, spans, [shortest[i] for chosen in fitting for i in chosen]) if spans else None
        )
        return build(parts[0], speech, len(parts) - 1, times, structure, preset, resources)

    choice = len({utterance.words for utterance in features.utterances}) > 1  # else no word can be wrong
    tested = choice and not aligning
    estimates = [_estimate(each, trained, preset, resources.jobs) if tested else None for each in versions]
    best = _best(estimates)
    needs = zip(features.utterances, features.lengths, shortest, strict=True)
    report_skipped({u.id: TOO_SHORT for u, length, least in needs if length < least}, strict=resources.strict)
    model, estimate = trained(versions[best], range(len(features)), speeds), estimates[best]
    log.info(f"chose {_about_front_end(versions[best][0])}; {_about_model(model)}")
    if estimate is not None:
        log.info(f"estimate, from models that saw two thirds of the speech: {estimate}")
        if preset.sentences and estimate.weights is not None:
            model = replace(model, lm_weight=estimate.weights[0], insertion_penalty=estimate.weights[1])
            log.info(
                "chose on that speech: language model weight %g, insertion penalty %g", *estimate.weights
            )
        if from_audio and not encoded and (estimate.score.wer or 0) >= _HIGH_WER:
            log.info("that is high: --encoder whisper-base often makes far fewer errors (a 290 MB download)")
    if aligning:
        model = with_boundary_model(model, features, structure, resources, augment=from_audio and not encoded)
    else:
        model = with_detector(model, versions[best], negatives, preset, seed, resources)
        if preset.sentences and of_phones and from_audio and not encoded:
            model = with_boundary_model(
                model, features, structure, resources, augment=False, seconds=_BOUNDARY_SECONDS
            )
    facts = {
        "seed": seed,
        "purpose": purpose if aligning else None,
        "copies": len(versions[0]) - 1 + len(speeds),
        "estimate": str(estimate) if estimate else None,
    }
    return model.after("train", **facts, features=features.fingerprint)


def _estimate(
    version: list[Features], trained: Callable[..., Model], preset: Preset, jobs: int | None
) -> Estimate | None:
    """Cross-validate one front end, with as many copies and rounds as are quick."""
    frames = int(version[0].lengths.sum())
    trial = version[: max(1, round(_TRIAL_FRAMES / frames))]
    rounds = max(1, _HELD_OUT_FRAMES // (frames * len(trial) * (4 if preset.sentences else 1)))
    with quiet_steps("hmmkit.adaptation", "hmmkit.recognition", train_triphones.__module__):
        estimate = estimate_error(trial[0], partial(trained, trial), rounds=rounds, jobs=jobs)
    log.info(f"{_about_front_end(version[0])}: {estimate or 'too little speech to hold any out'}")
    return estimate


def _best(estimates: Sequence[Estimate | None]) -> int:
    """The first, unless another has fewer errors by more than their standard deviation."""
    errors = [estimate.score.errors if estimate else 0 for estimate in estimates]
    return errors.index(min(errors)) if min(errors) < errors[0] - errors[0] ** 0.5 else 0


def _are_sentences(utterances: Sequence[Utterance], lexicon: Lexicon | None) -> bool:
    """Whether most of the words are said among others. Whole words in fixed phrases count as isolated."""
    lengths = [len(utterance.words) for utterance in utterances]
    among_others = sum(length for length in lengths if length > 1) > lengths.count(1)
    return among_others and not (lexicon is None and fixed_phrases(utterances))


def _features_of(
    corpus: Corpus,
    labels: Labels | None,
    lexicon: Lexicon | None,
    encoder: str | Path | None,
    aligning: bool,
    how: Resources,
) -> tuple[Features, Corpus, Lexicon | None]:
    """The features of the speech to train on, the negative examples, and the lexicon with its guesses."""
    if isinstance(corpus, Features):
        if encoder is not None:
            raise UsageError(
                f"--encoder needs audio, and {corpus.name} holds features; give the corpus table"
            )
        report_skipped(corpus.failures, strict=how.strict)
        corpus = corpus.with_utterances(with_label_text(corpus.utterances, labels)) if labels else corpus
        positive, negative = _divided(corpus.utterances, corpus.name)
        features, lexicon = prepared_features(corpus.take(positive), lexicon, how)
        return features, corpus.take(negative), lexicon
    origin = corpus[0].origin if corpus else ""
    name = origin.rpartition(":")[0] or origin or "the corpus"
    utterances = corpus if labels is None else list(cut_at_pauses(corpus, labels))
    speech, negatives = ([utterances[at] for at in indices] for indices in _divided(utterances, name))
    speech, lexicon = prepared_utterances(speech, lexicon, how)
    cepstra = (
        "alignment" if aligning else "sentences" if _are_sentences(speech, lexicon) else "isolated-words"
    )
    front_end = load_front_end(cepstra) if encoder is None else load_encoder(encoder)
    features = featurize(speech, front_end, jobs=how.jobs, scheduler=how.scheduler, strict=how.strict)
    return replace(features, name=name), negatives, lexicon


def _divided(utterances: Sequence[Utterance], name: str) -> tuple[list[int], list[int]]:
    """The indices of the utterances that may hold words, and of the negative examples."""
    negative = [utterance.is_negative for utterance in utterances]
    if all(negative):
        raise InputError(f"{name}: has no transcripts; fill in the text column, or give labels with -l")
    return [at for at, own in enumerate(negative) if not own], [at for at, own in enumerate(negative) if own]


def _usable(features: Features, lexicon: Lexicon | None, strict: bool) -> tuple[Features, list[float]]:
    """The utterances that a model can learn from, and the frames that each needs. The others are listed."""
    rough = flat_model(features, Structure(lexicon=lexicon, states=None if lexicon else ROUGH_STATES))
    found = SupervisionSet(rough, features, None)
    report_skipped({n: why for n, why in found.skipped.items() if n not in features.failures}, strict=strict)
    shortest = {index: found.min_frames(own[0]) for index, own in enumerate(found.by_utterance) if own}
    if not shortest:
        raise InputError(f"{features.name}: no utterance is left to train on")
    return features.take(list(shortest)), list(shortest.values())


def _for_triphones(features: Features, preset: Preset, how: Resources) -> Features:
    """The same speech with the cepstra that suit LDA and, if it is to be adapted to, with CMVN by speaker."""
    front_end = replace(FrontEnd.from_dict(features.front_end), spectrum="power")
    if is_adaptive(features, preset):
        front_end = replace(front_end, normalise_by="speaker")
    again = featurize(features.utterances, front_end, jobs=how.jobs, scheduler=how.scheduler)
    return replace(again, name=features.name)


def _versions(
    features: Features, spans: dict[str, WordSpan], preset: Preset, seed: int, jobs: int | None
) -> tuple[list[list[Features]], dict[str, WordSpan]]:
    """The speech and its copies through each front end that is worth trying, and the spans of them all."""
    front_ends = [FrontEnd.from_dict(features.front_end)]
    if has_speakers(features.utterances) and not (preset.sentences or preset.encoder or preset.alignment):
        # The usual one gives up some of the word to resist microphones and noise, which may be absent.
        plain = load_front_end("words", overrides=["mean_share=0", "energy=log"])
        front_ends.append(plain.at_rate(front_ends[0].rate or 0))
    if count := copy_count(features, preset):
        log.info(f"data augmentation (speed, vocal tract, channel, reverberation, noise): {count} copies")
    elif len(front_ends) == 1:
        return [[features]], spans
    return augmented(features, front_ends, spans, preset, seed=seed, jobs=jobs)


def _seconds(features: Features) -> float:
    return float(features.lengths.sum() * FrontEnd.from_dict(features.front_end).frame_shift)


def _about_speech(features: Features) -> str:
    words = {word for utterance in features.utterances for word in utterance.words}
    speakers = {utterance.speaker for utterance in features.utterances} - {None}
    size = f"{len(features)} utterances, {_seconds(features) / 60:.1f} minutes"
    return f"{size}, {len(words)} words, {len(speakers)} named speakers"


def _about_front_end(features: Features) -> str:
    front_end = FrontEnd.from_dict(features.front_end)
    if front_end.kind == "external":
        return "the given features"
    if front_end.kind == "encoder":
        return f"layer {front_end.layer} of {front_end.encoder}"
    removed = front_end.mean_share * (front_end.normalise != "none")
    kind = f"{front_end.kind} at {front_end.rate} Hz"
    return f"{kind} with {removed:.0%} of the mean removed (energy: {front_end.energy})"


def _about_model(model: Model) -> str:
    hmm_set = model.hmm_set
    hmms = [hmm for unit, hmm in hmm_set.hmms.items() if unit.phone != hmm_set.silence]
    states = sorted({len(hmm.senones) for hmm in hmms})
    whole = all(prons[0].phones == (word,) for word, prons in model.lexicon.entries.items())
    units = "whole words" if whole else "tied triphones" if hmm_set.context.left else "phones"
    mllt = model.front_end.kind != "encoder" or hmm_set.context.across_words
    transforms = "; LDA and MLLT" if mllt else "; LDA"
    return (
        f"{units} of {states[0]}{f' to {states[-1]}' if states[1:] else ''} states; "
        f"{model.outputs.senones} senones with mixtures of up to {model.outputs.components}"
        f"{transforms if model.projection else ''}"
        f"{'; speaker-adaptive' if model.adaptive_outputs else ''}"
    )
