"""All the problems of a corpus, lexicon, grammar and model, in one run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from hmmkit.data.corpus import select
from hmmkit.data.corpus_table import parse_table
from hmmkit.data.features import Features
from hmmkit.data.text import read_text
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import Content, InputError
from hmmkit.evaluation.validation import word_checks
from hmmkit.evaluation.validation.audio_checks import Measurements, check_audio, measure_recordings
from hmmkit.evaluation.validation.findings import Finding, Findings, about, refusals
from hmmkit.evaluation.validation.label_checks import MARGIN, check_labels
from hmmkit.evaluation.validation.word_checks import Vocabulary
from hmmkit.formats.lexicon_text import parse_lexicon
from hmmkit.formats.load_features import SpeechFiles
from hmmkit.formats.load_language import load_language
from hmmkit.formats.load_model import load_lexicon, load_model
from hmmkit.formats.load_references import load_references
from hmmkit.formats.load_transcripts import with_transcripts_beside
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.settings import CepstralFrontEnd, FrontEnd
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.supervision.references import with_label_text
from hmmkit.training.init.flat import PHONE_STATES, WORD_STATES


@dataclass(frozen=True)
class Validation:
    """The files that go with a corpus, and the checks' limits. Each field is an option of `validate`."""

    lexicon: str | Path | None = None
    grammar: str | Path | None = None  # or an n-gram
    model: str | Path | None = None
    labels: str | Path | None = None
    language: str | None = None
    where: Sequence[str] = ()
    min_examples: int = 5
    margin: float = MARGIN
    jobs: int | None = None
    encoding: str | None = None


def validate(sources: Sequence[Path], settings: Validation) -> Findings:
    """Check a corpus table, folder or feature archive, and each other file that is given, against the rest.

    A table or lexicon with bad lines is checked without them.
    """
    encoding, language = settings.encoding, settings.language

    def load_speech(_: Path) -> Features | Sequence[Utterance]:
        paths = sources if settings.labels else with_transcripts_beside(sources, encoding)
        return SpeechFiles(paths, encoding=encoding).audio_or_features()[0]

    def good_entries(file: TextFile) -> Lexicon:
        return parse_lexicon(file.text, str(file.path), encoding)

    files = _Files(encoding)
    speech = files.read("corpus", sources[0], load_speech, None if sources[1:] else parse_table)
    lexicon = files.read("lexicon", settings.lexicon, partial(load_lexicon, encoding=encoding), good_entries)
    grammar = files.read("grammar", settings.grammar, partial(load_language, encoding=encoding))
    model = files.read("model", settings.model, partial(load_model, encoding=encoding, language=language))
    labels = files.read("labels", settings.labels, lambda path: load_references(path, sources, encoding))
    found, unread = files.findings, files.unread

    everything, chosen = speech.utterances if isinstance(speech, Features) else speech or (), []
    try:
        chosen = select(everything, settings.where)
    except InputError as error:
        found += refusals("bad-selection", error)
    utterances = with_label_text([everything[index] for index in chosen], labels)
    features = speech.take(chosen).with_utterances(utterances) if isinstance(speech, Features) else None
    seconds, audio_findings = _check_speech(utterances, features, settings.jobs)
    found += audio_findings

    if not {"lexicon", "labels"} & unread.keys() and (lexicon or "model" not in unread):
        vocabulary = Vocabulary(utterances, lexicon, model, grammar, language)
        found += word_checks.check_transcripts(vocabulary)
        found += word_checks.check_examples(vocabulary, settings.min_examples)
        found += word_checks.check_phones(vocabulary)
        if grammar is not None and (vocabulary.uses or lexicon or model):
            found += word_checks.check_grammar(vocabulary, grammar, str(settings.grammar))
            found += word_checks.check_coverage(vocabulary, grammar, str(settings.grammar))
        if model is None:
            found += _check_lengths(vocabulary, seconds)
        else:
            try:
                found += _check_with_model(model, vocabulary, seconds, features, settings)
            except InputError as error:
                found += refusals("bad-model", error)
    not_checked = tuple(f"what depends on {path}, which cannot be read" for path in unread.values())
    return Findings(tuple(found), len(utterances), sum(seconds), not_checked)


class _Files:
    """Reads files, and keeps their faults as findings."""

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self.findings: list[Finding] = []
        self.unread: dict[str, Path] = {}

    def read(
        self,
        role: str,
        name: str | Path | None,
        load: Callable[[Path], Content],
        salvage: Callable[[TextFile], Content] | None = None,
    ) -> Content | None:
        """A file's content, or what `salvage` makes of its text less the bad lines, or None."""
        if name is None:
            return None
        path = Path(name)
        try:
            return load(path)
        except InputError as error:
            faults = refusals(f"bad-{role}", error)
        self.findings += faults
        if salvage is not None and all(fault.line and fault.file == str(path) for fault in faults):
            bad = {fault.line for fault in faults}
            with suppress(InputError):  # the faults are noted already
                lines = enumerate(read_text(path, self.encoding).split("\n"), 1)
                return salvage(TextFile(path, "\n".join("" if at in bad else line for at, line in lines)))
        self.unread[role] = path
        return None


def _check_speech(
    utterances: Sequence[Utterance], features: Features | None, jobs: int | None
) -> tuple[list[float], list[Finding]]:
    """Each utterance's seconds (0 if it is unusable), and the faults of the audio."""
    recordings = measure_recordings(utterances, jobs=jobs)
    if features is None:
        seconds = [each.seconds if isinstance(each, Measurements) else 0.0 for each in recordings]
        return seconds, list(check_audio(utterances, recordings))
    # An archive no longer needs its audio: what counts is what could be read when it was made.
    kept = [
        (utterance, features.failures.get(utterance.id, recording))
        for utterance, recording in zip(utterances, recordings, strict=True)
        if isinstance(recording, Measurements) or utterance.id in features.failures
    ]
    shift = FrontEnd.from_dict(features.front_end, origin=features.name).frame_shift
    return (features.lengths * shift).tolist(), list(check_audio([u for u, _ in kept], [r for _, r in kept]))


def _check_lengths(vocabulary: Vocabulary, seconds: Sequence[float]) -> Iterator[Finding]:
    """Utterances too short for the HMMs that training would make by default, at a frame a state."""
    usual, states = CepstralFrontEnd(), WORD_STATES if vocabulary.given is None else PHONE_STATES
    for utterance, length in zip(vocabulary.utterances, seconds, strict=True):
        ways = map(vocabulary.pronunciations, utterance.words)
        units = sum(min((len(pron.phones) for pron in prons), default=0) for prons in ways)
        needed = usual.window + (units * states - 1) * usual.shift
        if 0 < length < needed - 1e-6:
            message = (
                f"{utterance.audio or utterance.id} is too short: {length:.3f} s, where "
                f"{units * states} states need {needed:.3f} s; check it and its text, or use fewer --states"
            )
            yield about(utterance, "error" if length < usual.window else "warning", "too-short", message)


def _check_with_model(
    model: Model,
    vocabulary: Vocabulary,
    seconds: Sequence[float],
    features: Features | None,
    settings: Validation,
) -> Iterator[Finding]:
    """Align and recognise each utterance that has audio and whose words all have HMMs."""
    utterances, found, jobs = vocabulary.utterances, vocabulary.found, settings.jobs
    entries = {
        word: prons
        for word, prons in found.lexicon.entries.items()
        if all(model.hmm_set.phones.issuperset(pron.phones) for pron in prons)
    }
    usable = [
        index
        for index, u in enumerate(utterances)
        if seconds[index] and u.words and all(found.spelling.get(word) in entries for word in u.words)
    ]
    if not usable:
        return
    if features is None:
        features = featurize([utterances[at] for at in usable], model.front_end, jobs=jobs, require_any=False)
    else:
        features = features.with_utterances(utterances).take(usable)
    model = replace(model, lexicon=Lexicon(entries))
    yield from check_labels(model, features, margin=settings.margin, jobs=jobs)
