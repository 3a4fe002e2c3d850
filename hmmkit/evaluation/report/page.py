"""One self-contained HTML page for a run. It has no scripts, and loads nothing from elsewhere."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from hmmkit.data.atomic import write_text
from hmmkit.data.labels import Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, Problems, counted
from hmmkit.evaluation.detection import score_detections
from hmmkit.evaluation.figures import interval_text, percent
from hmmkit.evaluation.report import charts
from hmmkit.evaluation.report.detection_page import detection_page
from hmmkit.evaluation.report.markup import corpus_folder, document, figure, table, tag
from hmmkit.evaluation.report.utterance_report import Tiers, utterance_report
from hmmkit.evaluation.scoring import LATTICES, Score, ScoredUtterance, load_test, score_test
from hmmkit.evaluation.significance import wilson_interval
from hmmkit.formats.load_model import load_model
from hmmkit.frontend.audio import audio_info
from hmmkit.frontend.extraction import featurize
from hmmkit.language.silence import is_silence
from hmmkit.model.model import Model
from hmmkit.recognition.align import align

log = logging.getLogger(__name__)

WORST = 10
_GROUPS, _CONFUSIONS = 100, 15  # rows of a table


def write_report(
    path: str | Path,
    reference: str | Path,
    hypotheses: str | Path,
    *,
    model: str | Path | None = None,
    labels: str | Path | None = None,
    where: Sequence[str] = (),
    by: Sequence[str] = (),
    worst: int = WORST,
    ignore: Sequence[str] = (),
    ignore_case: bool = False,
    detection: bool = False,
    words: Sequence[str] = (),
    encoding: str | None = None,
    language: str | None = None,
) -> None:
    """Score `hypotheses` as `score` does, and write the page."""
    problems = Problems()
    with problems:
        hmms = None if model is None else load_model(model, encoding=encoding, language=language)
    with problems:
        detection = detection or bool(words)
        test = load_test(
            reference,
            [hypotheses],
            where=where,
            labels=labels,
            detection=detection,
            encoding=encoding,
            language=language,
        )
    problems.refuse()
    if test.detection:
        page = detection_page(score_detections(test, words), reference=str(reference), by=by, worst=worst)
        return _write_page(path, page)
    [score] = score_test(test, ignore=ignore, ignore_case=ignore_case)
    if hmms is not None and score.source and hmms.fingerprint not in score.source:
        log.warning(
            "%s was not made with %s, whose curves and alignments the report shows", hypotheses, model
        )
    _write_page(path, report_page(score, reference=str(reference), model=hmms, by=by, worst=worst))


def _write_page(path: str | Path, page: str) -> None:
    write_text(path, page)
    if recordings := page.count("<audio "):
        log.warning(
            "%s: holds the audio of %s, which anyone who gets the page can play; --worst 0 leaves it out",
            *(path, counted(recordings, "recording")),
        )


def report_page(
    score: Score,
    *,
    reference: str = "the reference",
    model: Model | None = None,
    by: Sequence[str] = (),
    worst: int = WORST,
) -> str:
    """The page as text. Times come from the scored labels, or else by alignment with `model`."""
    if not by and any(scored.utterance.speaker for scored in score.utterances):
        by = ["speaker"]
    sources = f"{score.name} against {reference}" + (f", with {model.name}" if model else "")
    sections = [
        _figures(score),
        _confusions(score),
        *(_groups(score, column.lower()) for column in by),
        _training(model),
        _worst(score, model, worst) if worst else None,
    ]
    files = [score.name, reference, model.name if model else ""]
    files += corpus_folder(scored.utterance for scored in score.utterances)
    return document("Recognition report", score.name, sources, sections, files)


def _figures(score: Score) -> Element:
    sentences, wrong = len(score.utterances), score.sentence_errors
    kinds = {"substitution": score.substitutions, "deletion": score.deletions, "insertion": score.insertions}
    figures = [
        figure(
            "Word error",
            percent(score.wer),
            f"95% interval {interval_text(score.interval)}",
            f"{score.errors} of {counted(score.words, 'word')}",
        ),
        figure(
            "Sentence error",
            percent(100 * wrong / sentences),
            f"95% interval {interval_text(wilson_interval(wrong, sentences))}",
            f"{wrong} of {counted(sentences, 'utterance')}",
        ),
        figure("Errors", str(score.errors), *(counted(count, kind) for kind, count in kinds.items())),
    ]
    if score.nbest > 1 and score.words:
        oracle = percent(100 * score.oracle_errors / score.words)
        among = "the lattices' paths" if score.source == LATTICES else f"{score.nbest} hypotheses"
        figures.append(figure("Oracle error", oracle, f"the best of {among}"))
    if missing := sum(not scored.hypotheses for scored in score.utterances):
        figures.append(figure("No hypothesis", str(missing), "their words count as deleted"))
    return tag("section", figures, class_="figures")


def _confusions(score: Score) -> Element:
    words = charts.matrix_words(score.pairs)
    parts = []
    if words:
        vocabulary = len({word for pair in score.pairs for word in pair} - {None})
        if len(words) < vocabulary:
            remark = f"The {len(words)} words of {vocabulary} with most errors. (other) pools the rest's."
            parts.append(tag("p", remark, class_="note"))
        parts.append(tag("div", charts.confusion_matrix(score.pairs, words), class_="scroll"))
    if score.errors:
        commonest = score.confusions[:_CONFUSIONS]
        items = (
            tag("li", f"{said or '(inserted)'} → {heard or '(deleted)'} ", tag("small", f"× {count}"))
            for (said, heard), count in commonest
        )
        parts += [tag("h3", "Commonest errors"), tag("ol", items, class_="commonest")]
    return tag("section", tag("h2", "Confusion matrix"), parts or tag("p", "No word was wrong."))


def _groups(score: Score, column: str) -> Element:
    groups = sorted(score.by(column).items(), key=lambda item: -(item[1].wer or 0))
    most = max(max(group.wer or 0, *(group.interval or (0, 0)), 1) for _, group in groups[:_GROUPS])

    def row(value: str, group: Score) -> list[Element | str]:
        rate, interval = group.wer, group.interval
        counts = (len(group.utterances), group.words, group.substitutions, group.deletions, group.insertions)
        bar = "" if rate is None or interval is None else charts.error_bar(rate, interval, most)
        return [value or "(none)", *map(str, counts), percent(rate), interval_text(interval), bar]

    header = [column, "utterances", "words", "sub", "del", "ins", "error", "95% interval", ""]
    return tag(
        "section",
        tag("h2", f"Errors by {column}"),
        tag("p", f"The worst {_GROUPS} of {len(groups)}.", class_="note") if groups[_GROUPS:] else None,
        tag("div", table(header, (row(*group) for group in groups[:_GROUPS])), class_="scroll"),
    )


def _training(model: Model | None) -> Element:
    absent = f"{model.name} keeps no training curves." if model else "Give --model for training curves."
    curves = charts.training_curves(model.history) if model else []
    return tag("section", tag("h2", "Training curves"), curves or tag("p", absent, class_="note"))


def _worst(score: Score, model: Model | None, count: int) -> Element:
    wrong = [scored for scored in score.utterances if scored.errors]
    chosen = _most_wrong(wrong, count)
    corpus = [scored.utterance for scored in score.utterances]
    references, hypotheses = (_timed(chosen, side, model, corpus) for side in (0, 1))

    def tiers(id: str) -> Tiers:
        rows = {}
        for title, timed in (("said", references), ("heard", hypotheses)):
            if id in timed:
                words, phones = timed[id].level("word"), timed[id].level("phone")
                rows[title] = words
                if [p.label for p in phones if not is_silence(p.label)] not in ([], [w.label for w in words]):
                    rows.setdefault("phones", phones)
        return rows

    remark = f"{len(chosen)} of the {len(wrong)} with errors." if wrong else "No utterance has an error."
    if wrong and not references and model is None:
        remark += " Give --model to align what was said."
    reports = (utterance_report(scored, tiers(scored.utterance.id)) for scored in chosen)
    return tag("section", tag("h2", "Worst utterances"), tag("p", remark, class_="note"), reports)


def _most_wrong(wrong: Sequence[ScoredUtterance], count: int) -> list[ScoredUtterance]:
    """Most errors first. Among equals, such as single words, each different mistake before any repeats."""
    seen: dict[object, int] = {}
    ranked = []
    for at, scored in enumerate(wrong):
        seen[scored.pairs] = seen.get(scored.pairs, 0) + 1
        ranked.append((-scored.errors, scored.words, seen[scored.pairs], at))
    return [wrong[at] for *_, at in sorted(ranked)[:count]]


def _timed(
    chosen: Sequence[ScoredUtterance], side: int, model: Model | None, corpus: Sequence[Utterance]
) -> dict[str, Transcript]:
    """By id, the references (side 0) or hypotheses (1) that have times or can be given them."""
    timed, untimed = {}, []
    for scored in chosen:
        utterance, transcript = scored.utterance, (scored.said, scored.heard)[side]
        if transcript and transcript.segments and all(s.end is not None for s in transcript.segments):
            timed[utterance.id] = transcript
        elif (text := " ".join(filter(None, (pair[side] for pair in scored.pairs)))) and _audible(utterance):
            untimed.append(replace(utterance, text=text))
    if model is not None and untimed:
        try:
            features = featurize(untimed, model.front_end, require_any=False, corpus=corpus)
            timed |= align(model, features, levels=("word", "phone"), verbatim=True).best()
        except InputError as error:
            log.warning("the report lacks some alignments: %s", error)
    return timed


def _audible(utterance: Utterance) -> bool:
    try:
        return utterance.audio is not None and audio_info(utterance.audio).length > 0
    except InputError:
        return False
