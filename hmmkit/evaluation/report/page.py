"""One self-contained HTML page for a run. It has no scripts, and loads nothing from elsewhere."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from hmmkit.alignment.settings import Aligning
from hmmkit.data.labels import Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, Problems, counted
from hmmkit.evaluation.detection import score_detections
from hmmkit.evaluation.figures import Headline, Summary, Table
from hmmkit.evaluation.load_test import load_test
from hmmkit.evaluation.report import charts
from hmmkit.evaluation.report.detection_page import detection_sections
from hmmkit.evaluation.report.markup import document, group_section, headline_section, note, section, tag
from hmmkit.evaluation.report.utterance_report import Tiers, utterance_report
from hmmkit.evaluation.score_summary import KINDS, group_table, headlines, summarise
from hmmkit.evaluation.scoring import Score, ScoredUtterance, score_test
from hmmkit.evaluation.test_set import Scoring
from hmmkit.formats.load_model import load_model
from hmmkit.frontend.audio import audio_info
from hmmkit.frontend.extraction import Featurizer
from hmmkit.language.silence import is_silence
from hmmkit.model.model import Model
from hmmkit.recognition.align import align

log = logging.getLogger(__name__)

_CONFUSIONS = 15  # that are listed


def report_page(
    reference: Path, hypotheses: Path, settings: Scoring, *, model: Path | None, by: Sequence[str], worst: int
) -> str:
    """Score `hypotheses` as `score` does. Times come from the labels, or else by alignment with `model`."""
    problems, files = Problems(), [str(hypotheses), str(reference)]
    with problems:
        hmms = load_model(model, encoding=settings.encoding, language=settings.language) if model else None
    with problems:
        test = load_test(reference, [hypotheses], settings)
    problems.refuse()
    if test.settings.detection:
        sections = detection_sections(score_detections(test), by, worst)
        return document("Detection report", files, test.utterances, sections)
    [score] = score_test(test)
    if hmms and score.source and hmms.fingerprint not in score.source:
        log.warning(f"{hypotheses} was not made with {model}, whose curves and alignments the report shows")
    if not by and any(utterance.speaker for utterance in test.utterances):
        by = ["speaker"]
    files += [hmms.name] if hmms else []
    return document("Recognition report", files, test.utterances, _sections(score, hmms, by, worst))


def _sections(score: Score, model: Model | None, by: Sequence[str], worst: int) -> Iterator[Element]:
    summary = summarise([score], by)
    kinds = [counted(summary[kind], kind.removesuffix("s")) for kind in KINDS]
    figures = [*headlines(summary), Headline("Errors", str(score.errors), kinds)]
    if summary["missing"]:
        figures.append(Headline("No hypothesis", str(summary["missing"]), ["their words count as deleted"]))
    yield headline_section(figures)
    yield section("Confusion matrix", list(_confusions(score)) or tag("p", "No word was wrong."))
    yield from (group_section(_with_bars(*each)) for each in summary.get("by", {}).items())
    absent = f"{model.name} keeps no training curves." if model else "Give --model for training curves."
    yield section("Training curves", charts.training_curves(model.history if model else ()) or note(absent))
    if worst:
        yield _worst(score, model, worst)


def _confusions(score: Score) -> Iterator[Element]:
    if words := charts.matrix_words(score.pairs):
        vocabulary = len({word for pair in score.pairs for word in pair} - {None})
        if len(words) < vocabulary:
            yield note(f"The {len(words)} words of {vocabulary} with most errors. (other) pools the rest's.")
        yield tag("div", charts.confusion_matrix(score.pairs, words), class_="scroll")
    if score.errors:
        items = (
            tag("li", f"{said or '(inserted)'} → {heard or '(deleted)'} ", tag("small", f"× {count}"))
            for (said, heard), count in score.confusions[:_CONFUSIONS]
        )
        yield tag("h3", "Commonest errors")
        yield tag("ol", items, class_="commonest")


def _with_bars(column: str, groups: Mapping[str, Summary]) -> Table:
    """The table that `score --by` prints, worst first and with a bar for each rate."""
    groups = dict(sorted(groups.items(), key=lambda item: -(item[1]["wer"] or 0)))
    most = max([1, *(group["wer_interval"][1] for group in groups.values() if group["words"])])
    bars = (
        charts.error_bar(g["wer"], g["wer_interval"], most) if g["words"] else "" for g in groups.values()
    )
    header, rows, _ = group_table(column, groups)
    return Table([*header, ""], [[*row, bar] for row, bar in zip(rows, bars, strict=True)])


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
    return section("Worst utterances", note(remark), reports)


def _most_wrong(wrong: Sequence[ScoredUtterance], count: int) -> list[ScoredUtterance]:
    """Most errors first. Among equals, such as single words, each different mistake before any repeats."""
    seen, ranked = Counter[object](), []
    for at, scored in enumerate(wrong):
        seen[scored.pairs] += 1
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
            features = Featurizer(corpus, model.front_end).features(untimed, require_any=False)
            timed |= align(model, features, Aligning(levels=("word", "phone"), verbatim=True)).best()
        except InputError as error:
            log.warning("the report lacks some alignments: %s", error)
    return timed


def _audible(utterance: Utterance) -> bool:
    try:
        return utterance.audio is not None and audio_info(utterance.audio).length > 0
    except InputError:
        return False
