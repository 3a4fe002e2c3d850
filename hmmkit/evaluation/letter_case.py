"""Case in scoring. Words are compared by Unicode's usual folding, which is wrong for the Turkic I."""

from collections.abc import Sequence
from dataclasses import replace

from hmmkit.data.labels import Labels, Segment, with_segments
from hmmkit.data.text import case_language, lowered


def with_case_rules(
    truth: Labels, systems: Sequence[tuple[str, Labels]], language: str | None
) -> tuple[Labels, list[tuple[str, Labels]]]:
    """Both sides, with the words that the usual folding would get wrong already in lower case."""
    sides = [truth, *(labels for _, labels in systems)]
    words = {s.label for side in sides for t in side.transcripts for s in t.segments if s.level == "word"}
    language = case_language(words, language)
    small = {word: own for word in words if (own := lowered(word, language)) != word.lower()}

    def changed(segment: Segment) -> Segment:
        is_listed = segment.level == "word" and segment.label in small
        return replace(segment, label=small[segment.label]) if is_listed else segment

    truth, *rest = (with_segments(side, changed) for side in sides) if small else sides
    return truth, [(name, labels) for (name, _), labels in zip(systems, rest, strict=True)]
