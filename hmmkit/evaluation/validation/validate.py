"""All the problems of a corpus, lexicon, grammar and model, in one run."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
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
from hmmkit.evaluation.validation.findings import Finding, Findings, about, finding
from hmmkit.evaluation.validation.label_checks import MARGIN, check_labels
from hmmkit.evaluation.validation.word_checks import Vocabulary
from hmmkit.formats.load_corpus import load_sources
from hmmkit.formats.load_features import is_archive, load_features, names_features
from hmmkit.formats.load_language import load_language
from hmmkit.formats.load_model import load_lexicon, load_model
from hmmkit.formats.load_references import load_references
from hmmkit.formats.load_transcripts import with_transcripts_beside
from hmmkit.frontend.extraction import featurize
from hmmkit.frontend.settings import CepstralFrontEnd, FrontEnd
from hmmkit.language.lexicon import Lexicon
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
    encoding, language, jobs = settings.encoding, settings.language, settings.jobs
    lexicon, grammar, model, labels = settings.lexicon, settings.grammar, settings.model, settings.labels
    files = _Files(encoding)
    salvage = None if sources[1:] else files.table
    speech = files.read("corpus", sources[0], lambda _: files.speech(sources, labels is None), salvage)
    pronunciations = files.read("lexicon", lexicon, files.lexicon, salvage=files.lexicon_text)
    network = files.read("grammar", grammar, lambda path: load_language(path, encoding))
    hmms = files.read("model", model, lambda path: load_model(path, encoding=encoding, language=language))
    transcripts = files.read("labels", labels, lambda path: load_references(path, sources, encoding))
    found = files.findings

    everything = speech.utterances if isinstance(speech, Features) else speech or ()
    try:
        chosen = select(everything, settings.where)
    except InputError as error:
        found += [finding("error", "bad-selection", problem) for problem in error.problems]
        chosen = []
    utterances = with_label_text([everything[index] for index in chosen], transcripts)
    features = speech.take(chosen).with_utterances(utterances) if isinstance(speech, Features) else None
    seconds, audio_findings = _check_speech(utterances, features, jobs)
    found += audio_findings

    unread = files.unread
    if not {"lexicon", "labels"} & unread.keys() and (pronunciations or "model" not in unread):
        vocabulary = Vocabulary(utterances, pronunciations, hmms, network, language)
        found += word_checks.check_transcripts(vocabulary)
        found += word_checks.check_examples(vocabulary, settings.min_examples)
        found += word_checks.check_phones(vocabulary)
        if network is not None and (vocabulary.uses or pronunciations or hmms):
            found += word_checks.check_language(vocabulary, str(grammar))
            found += word_checks.check_coverage(vocabulary, str(grammar))
        if hmms is None:
            found += _check_lengths(vocabulary, seconds)
        else:
            try:
                found += _check_with_model(vocabulary, seconds, features, settings.margin, jobs)
            except InputError as error:
                found += [finding("error", "bad-model", problem) for problem in error.problems]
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
        salvage: Callable[[str, Path], Content] | None = None,
    ) -> Content | None:
        """A file's content, or what `salvage` makes of its text less the bad lines, or None."""
        if name is None:
            return None
        path = Path(name)
        try:
            return load(path)
        except InputError as error:
            faults = [finding("error", f"bad-{role}", problem) for problem in error.problems]
        self.findings += faults
        if salvage is not None and all(fault.line and fault.file == str(path) for fault in faults):
            bad = {fault.line for fault in faults}
            try:
                lines = enumerate(read_text(path, self.encoding).split("\n"), 1)
                return salvage("\n".join("" if number in bad else line for number, line in lines), path)
            except InputError:
                pass  # the faults are noted already
        self.unread[role] = path
        return None

    def speech(self, paths: Sequence[Path], transcripts_beside: bool) -> Features | Sequence[Utterance]:
        paths = with_transcripts_beside(paths, self.encoding) if transcripts_beside else paths
        if any(map(is_archive, paths)) or names_features(corpus := load_sources(paths, self.encoding)):
            return load_features(paths, encoding=self.encoding)
        return corpus

    def table(self, text: str, path: Path) -> Features | Sequence[Utterance]:
        return parse_table(TextFile(path, text))

    def lexicon(self, path: Path) -> Lexicon:
        return load_lexicon(path, encoding=self.encoding)

    def lexicon_text(self, text: str, path: Path) -> Lexicon:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "lexicon")
            copy.write_text(text, encoding="utf-8")
            entries = self.lexicon(copy).entries
        return Lexicon(
            {
                word: tuple(pron._replace(origin=pron.origin.replace(str(copy), str(path))) for pron in prons)
                for word, prons in entries.items()
            }
        )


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
    entries, spelling = vocabulary.lexicon.entries, vocabulary.spelling
    for utterance, length in zip(vocabulary.utterances, seconds, strict=True):
        units = sum(
            min(len(w.phones) for w in entries[spelling[s]]) for s in utterance.words if s in spelling
        )
        needed = usual.window + (units * states - 1) * usual.shift
        if 0 < length < needed - 1e-6:
            message = (
                f"{utterance.audio or utterance.id} is too short: {length:.3f} s, where "
                f"{units * states} states need {needed:.3f} s; check it and its text, or use fewer --states"
            )
            yield about(utterance, "error" if length < usual.window else "warning", "too-short", message)


def _check_with_model(
    vocabulary: Vocabulary,
    seconds: Sequence[float],
    features: Features | None,
    margin: float,
    jobs: int | None,
) -> Iterator[Finding]:
    """Align and recognise each utterance that has audio and whose words all have HMMs."""
    model = vocabulary.model
    assert model is not None
    phones = model.hmm_set.phones
    entries = {
        word: prons
        for word, prons in vocabulary.lexicon.entries.items()
        if all(phones.issuperset(pron.phones) for pron in prons)
    }
    usable = [
        index
        for index, utterance in enumerate(vocabulary.utterances)
        if seconds[index]
        and utterance.words
        and all(vocabulary.spelling.get(w) in entries for w in utterance.words)
    ]
    if not usable:
        return
    if features is None:
        utterances = [vocabulary.utterances[index] for index in usable]
        features = featurize(utterances, model.front_end, jobs=jobs, require_any=False)
    else:
        features = features.with_utterances(vocabulary.utterances).take(usable)
    yield from check_labels(replace(model, lexicon=Lexicon(entries)), features, margin=margin, jobs=jobs)
