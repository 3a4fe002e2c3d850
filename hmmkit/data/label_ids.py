"""Meeting the ids of a label file with those of a corpus, where one has folders that the other lacks."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase

from hmmkit.data.cells import one_line
from hmmkit.data.labels import Labels


def labels_for(labels: Labels, ids: Iterable[str]) -> Labels:
    """The labels under the corpus's ids. Transcripts that meet none keep their own, and come last.

    An id meets itself; else the longest tail of itself ("mfc/a" meets "a", as HTK's "*/a.lab" would); else
    the one id, of those still free, whose tail it is; else the first pattern that it fits. "anna/1" never
    meets "ben/1". Spaces, tabs and line breaks meet one another and "_", which some formats put for them.
    """
    ranked, wanted = labels.ranked(), dict.fromkeys(ids)
    if ranked.keys() <= wanted.keys():
        return labels
    spare = [name for name in ranked if name not in wanted]
    whole = {_tails(name)[0]: name for name in reversed(spare)}
    longer: dict[str, list[str]] = {}
    for name in spare:
        for tail in _tails(name):
            longer.setdefault(tail, []).append(name)
    patterns = {name: _tails(name)[0].replace("[", "[[]") for name in spare if "*" in name or "?" in name}

    def meanings(name: str) -> Iterator[str]:
        if name in ranked:
            yield name
        tails = _tails(name)
        yield from (whole[tail] for tail in tails if tail in whole)
        found = longer.get(tails[0], [])
        if len(free := [each for each in found if each not in taken] if found[1:] else found) == 1:
            yield free[0]
        for written, pattern in patterns.items():
            if any(fnmatchcase(tail, pattern) for tail in tails):
                yield written

    met: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(wanted, key=lambda name: -name.count("/")):
        if (meant := next(meanings(name), None)) is not None:
            met[name] = meant
            taken.add(meant)
    used = {*taken, *patterns}
    renamed = [replace(t, utterance=name) for name in wanted if name in met for t in ranked[met[name]]]
    return replace(
        labels, transcripts=(*renamed, *(t for t in labels.transcripts if t.utterance not in used))
    )


def _tails(name: str) -> list[str]:
    parts = "_".join(one_line(name).split()).replace("\\", "/").split("/")
    return ["/".join(parts[start:]) for start in range(len(parts))]
