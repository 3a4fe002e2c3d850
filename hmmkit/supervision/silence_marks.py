"""The silence that callers of HTK's tools add to a transcript, kept as two silent words of the lexicon."""

from collections.abc import Mapping, Sequence

from hmmkit.errors import UsageError
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.network import WordArc, WordNetwork
from hmmkit.language.silence import (
    BOUNDARY,
    CLOSING_MARKS,
    OPENING_MARKS,
    PAUSE,
    SHORT_PAUSE,
    SILENCE,
    is_silence,
)
from hmmkit.model.hmm_set import HmmSet, monophone

Entries = Mapping[str, Sequence[Pronunciation]]
NONE = "none"


def is_skippable(hmm_set: HmmSet, phones: Sequence[str]) -> bool:
    """Whether these phones can be passed without a frame, as tee models can."""
    hmms = (hmm_set.hmms.get(monophone(phone)) for phone in phones)
    return all(hmm and not hmm_set.topologies[hmm.topology].min_frames for hmm in hmms)


def with_usual_silence(hmm_set: HmmSet, lexicon: Lexicon, *, pauses: bool = True) -> Lexicon:
    """The lexicon with the marks that it lacks, and with a silent word for each silence phone.

    A dictionary with the word `sp` is meant for transcripts that have it around every word, as P2FA's have.
    Any other gets `sil` at the ends, as with HVite's `-b sil`, and a skippable `sp` between words.
    """
    entries, silences = lexicon.entries, sorted(filter(is_silence, hmm_set.phones))
    if entries and all(any(_starts_silent(p) or not p.phones for p in prons) for prons in entries.values()):
        return lexicon  # it spells its silences out
    tees = [phone for phone in silences if is_skippable(hmm_set, [phone])]
    pause = next((phone for phone in tees if phone.lower() == SHORT_PAUSE), None)
    others = sorted((phone for phone in silences if phone not in tees), key=lambda p: p.lower() != SILENCE)
    said_alone = any(pron.phones == (pause,) for pron in entries.get(pause or "", ()))
    boundary = pause if said_alone else next(iter(others), pause)
    added = {phone: _silent(phone) for phone in silences}
    if boundary and not (_mark(OPENING_MARKS, entries) and _mark(CLOSING_MARKS, entries)):
        added[BOUNDARY] = _silent(boundary)
    if pause and pauses:
        added[PAUSE] = _silent(pause)
    return Lexicon(added).merged(lexicon) if added else lexicon


def with_chosen_silence(
    hmm_set: HmmSet, lexicon: Lexicon, boundary: str | None, pause: str | None
) -> Lexicon:
    """The lexicon with the marks for these words or phones. A pause is always optional."""
    marks = {}
    for mark, option, name in ((BOUNDARY, "--boundary", boundary), (PAUSE, "--pause", pause)):
        if name is None:
            continue
        if hmm_set.silence is not None:
            raise UsageError(f"{option} is for HTK's models; this one has optional silence of its own")
        if name == NONE:
            prons = _silent()
        elif name in lexicon.entries:
            prons = tuple(pron._replace(output="") for pron in lexicon.entries[name])
        elif name in hmm_set.phones:
            prons = _silent(name)
        else:
            raise UsageError(f"{option} {name}: give a word of the dictionary, an HMM's name or {NONE}")
        if mark == PAUSE and not any(is_skippable(hmm_set, pron.phones) for pron in prons):
            prons += _silent()
        marks[mark] = prons
    return lexicon.merged(Lexicon(marks)) if marks else lexicon


def silence_words(entries: Entries) -> tuple[str | None, str | None, str | None]:
    """The words that go before a sentence, after it, and between its words."""
    ends = [(BOUNDARY,)] * 2 if BOUNDARY in entries else [OPENING_MARKS, CLOSING_MARKS]
    opening, closing = (_mark(marks, entries) for marks in ends)
    pause = _mark([PAUSE], entries)
    return (opening, closing, pause) if opening and closing else (None, None, pause)


def with_silence(network: WordNetwork, entries: Entries, *, whole: bool) -> WordNetwork:
    """The network with the `silence_words`, except beside its own silences.

    One with silences at both ends is left as it is. One that is not a `whole` utterance only pauses there.
    """
    opening, closing, pause = silence_words(entries)
    if not whole:
        opening = closing = pause
    if not (opening or pause):
        return network
    silent = {word for word in network.words if _is_silent(word, entries)}
    before: dict[int, set[str]] = {}
    after: dict[int, set[str]] = {}
    for source, target, word, _ in network.arcs:
        if word is not None and word in entries:
            after.setdefault(source, set()).add(word)
            before.setdefault(target, set()).add(word)
    hushed = {node for node, words in after.items() if words <= silent}
    opened, closed = network.start in hushed, before.get(network.end, {""}) <= silent
    if whole and opened and closed:
        return network
    if closing and pause and entries[closing][0].phones == entries[pause][0].phones:
        hushed |= {network.end} - {arc.source for arc in network.arcs}
    pausing = {
        word
        for word in network.words
        if pause and word in entries and word not in silent and not all(map(_ends_silent, entries[word]))
    }
    arcs, arrivals = [], dict[int, int]()
    for arc in network.arcs:
        if arc.word in pausing and arc.target not in hushed:
            arc = arc._replace(target=arrivals.setdefault(arc.target, network.size + len(arrivals)))
        arcs.append(arc)
    arcs += [WordArc(arrival, node, pause) for node, arrival in arrivals.items()]
    size, start, end = network.size + len(arrivals), network.start, network.end
    if opening and not opened:
        arcs.insert(0, WordArc(size, start, opening))
        start, size = size, size + 1
    if closing and not closed:
        arcs.append(WordArc(end, size, closing))
        end, size = size, size + 1
    return WordNetwork(size, tuple(arcs), start, end, network.origins)


def _silent(*phones: str) -> tuple[Pronunciation, ...]:
    return (Pronunciation(phones, output=""),)


def _mark(names: Sequence[str], entries: Entries) -> str | None:
    """The first of these words that has a phone."""
    return next((name for name in names if any(pron.phones for pron in entries.get(name, ()))), None)


def _is_silent(word: str, entries: Entries) -> bool:
    phones = [phone for pron in entries.get(word, ()) for phone in pron.phones]
    return bool(phones) and (word in (*OPENING_MARKS, *CLOSING_MARKS) or all(map(is_silence, phones)))


def _starts_silent(pron: Pronunciation) -> bool:
    return any(map(is_silence, pron.phones[:1]))


def _ends_silent(pron: Pronunciation) -> bool:
    return all(map(is_silence, pron.phones[-1:]))
