"""Where each isolated word lies in its recording, so that the background trains the silence model alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from hmmkit.alignment.settings import Aligning
from hmmkit.automatic.presets import Preset
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.failures import Failure, FailureKind
from hmmkit.frontend.audio import read_utterance, resample
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.word_span import WordSpan, speech_span
from hmmkit.model.clock import Clock
from hmmkit.parallel import ordered_map
from hmmkit.recognition.align import align
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import linear_model
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_skm

ROUGH_STATES = 5  # the fewest that a word gets
_MAX_STATES = 40
_ROOM_FOR_BACKGROUND = 1.5  # times its word's usual duration; a shorter recording may be all speech
_NO_SPEECH = Failure(FailureKind.SILENT, "no speech rises above the background")


def word_spans(
    features: Features, jobs: int | None, *, phrases: bool
) -> tuple[dict[str, WordSpan], dict[str, Failure]]:
    """By id: what VAD finds in each single word (or in all `phrases`), and those with only background."""
    front_end = FrontEnd.from_dict(features.front_end)
    rate = front_end.rate or 0

    def find(utterance: Utterance) -> WordSpan | None:
        return speech_span(resample(*read_utterance(utterance), rate), rate)

    single = [utterance for utterance in features.utterances if phrases or len(utterance.words) == 1]
    found = zip(single, ordered_map(find, single, jobs, "finding speech"), strict=True)
    spans = {utterance.id: span for utterance, span in found if span}
    usual = {word: np.median(seconds) for word, seconds in _span_durations(features, spans).items()}
    seconds = dict(zip(features.utterances, features.lengths * front_end.frame_shift, strict=True))
    return spans, {
        u.id: _NO_SPEECH
        for u in single
        if u.id not in spans
        and seconds[u] > _ROOM_FOR_BACKGROUND * sum(usual.get(w, np.inf) for w in u.words)
    }


def word_states(
    features: Features, spans: Mapping[str, WordSpan], preset: Preset, resources: Resources
) -> dict[str, int]:
    """States for each word, from its spans or else from a rough model. Its shortest tokens must fit too."""
    shift, durations = FrontEnd.from_dict(features.front_end).frame_shift, _span_durations(features, spans)
    if any(word not in durations for utterance in features.utterances for word in utterance.words):
        durations = _aligned_durations(features, resources) | durations
    states = {}
    for word, seconds in durations.items():
        short, usual = np.percentile(np.divide(seconds, shift), [5, 50])
        wanted = round(usual / round(preset.state_seconds / shift))
        states[word] = int(np.clip(min(wanted, 0.9 * short), ROUGH_STATES, _MAX_STATES))
    return states


def timed_words(speech: Features, spans: Mapping[str, WordSpan], min_frames: Sequence[float]) -> Labels:
    """The transcripts, with times where a span is known and has the frames that its word's model needs."""
    clock, transcripts = Clock.centred(FrontEnd.from_dict(speech.front_end)), []
    for utterance, length, least in zip(speech.utterances, speech.lengths, min_frames, strict=True):
        start, end = (round(time / clock.shift) for time in spans.get(utterance.id, (0.0, 0.0)))
        if min(length, end) - start >= least:
            segments = [Segment("word", " ".join(utterance.words), clock.seconds(start), clock.seconds(end))]
        else:
            segments = [Segment("word", word) for word in utterance.words]
        transcripts.append(Transcript(utterance.id, tuple(segments)))
    return Labels(tuple(transcripts))


def _span_durations(features: Features, spans: Mapping[str, WordSpan]) -> dict[str, list[float]]:
    durations: dict[str, list[float]] = {}
    for utterance in features.utterances:
        if span := spans.get(utterance.id):
            letters = sum(map(len, utterance.words))  # the words of a phrase share its span by their length
            for word in utterance.words:
                durations.setdefault(word, []).append((span[1] - span[0]) * (len(word) / letters))
    return durations


def _aligned_durations(features: Features, resources: Resources) -> dict[str, list[float]]:
    """The seconds of each word's tokens under a rough model."""
    rough = linear_model(features, Structure(states=ROUGH_STATES, variance_floor=0.3), None, resources)
    rough = train_skm(rough, features, Training(iterations=3), resources=resources)
    durations: dict[str, list[float]] = {}
    for transcript in align(
        rough, features, Aligning(levels=("word",), verbatim=True), jobs=resources.jobs
    ).transcripts:
        for word in transcript.segments:
            durations.setdefault(word.label, []).append((word.end or 0) - (word.start or 0))
    return durations
