"""Meeting the ids of a label file with those of a corpus, where one has folders that the other lacks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase

from hmmkit.data.labels import Labels


def labels_for(labels: Labels, ids: Iterable[str]) -> Labels:
    """The labels under the corpus's ids. Transcripts that meet none keep their own, and come last.

    An id meets itself; else the longest tail of itself ("mfc/a" meets "a", as HTK's "*/a.lab" would); else
    the one id whose tail it is; else the first pattern that it fits. "anna/1" never meets "ben/1".
    """
    ranked, wanted = labels.ranked(), dict.fromkeys(ids)
    if ranked.keys() <= wanted.keys():
        return labels
    spare = dict.fromkeys(name for name in ranked if name not in wanted)
    longer: dict[str, list[str]] = {}
    for name in spare:
        for tail in _tails(name):
            longer.setdefault(tail, []).append(name)
    patterns = [name for name in spare if "*" in name or "?" in name]

    def meanings(name: str) -> Iterator[str]:
        if name in ranked:
            yield name
        yield from (tail for tail in _tails(name) if tail in spare)
        if len(longer.get(name, ())) == 1:
            yield longer[name][0]
        for pattern in patterns:
            if any(fnmatchcase(tail, pattern.replace("[", "[[]")) for tail in _tails(name)):
                yield pattern

    met = {name: found for name in wanted if (found := next(meanings(name), None)) is not None}
    used = {*met.values(), *patterns}
    renamed = [replace(t, utterance=name) for name, found in met.items() for t in ranked[found]]
    return replace(
        labels, transcripts=(*renamed, *(t for t in labels.transcripts if t.utterance not in used))
    )


def _tails(name: str) -> list[str]:
    parts = name.split("/")
    return ["/".join(parts[start:]) for start in range(len(parts))]
