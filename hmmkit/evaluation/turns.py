"""Scoring against NIST's files as sclite does: by recording and channel, and an STM turn by turn."""

from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from hmmkit.data.channels import channel_number
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Segment, Track, Transcript, Turn
from hmmkit.data.utterance import Utterance
from hmmkit.errors import refuse
from hmmkit.evaluation.test_set import Systems
from hmmkit.formats.recordings import parts_of, shifted


def on_tracks(hypotheses: Labels, truth: Labels) -> Labels:
    """A CTM's words under the ids of the reference's recordings and channels, if it too is an STM or a CTM.

    Ids alone would not do: they name the channel only where a file has several.
    """
    references = truth.best()
    tracks = {id: each.track for id, each in references.items() if each.track}
    ids = {_key(track): id for id, track in tracks.items()}
    if not tracks or len(ids) < len(tracks) or any(track.start for track in tracks.values()):
        return hypotheses
    channels = Counter(track.recording.casefold() for track in tracks.values())
    heard: dict[str, list[Transcript]] = {}
    for each in hypotheses.transcripts:
        if each.track and each.segments:
            heard.setdefault(_key(each.track), []).append(each)
    # Channel 1 is also what a recogniser writes for a file that holds just the reference's one channel.
    for id, track in tracks.items():
        if channels[track.recording.casefold()] == 1 and _key(track) not in heard:
            ids.setdefault(_key(track._replace(channel="1")), id)
    outline = Labels(tuple(Transcript(key, rank=at) for at, key in enumerate(heard)))
    groups, joined = list(heard.values()), []
    for met in labels_for(outline, ids).transcripts:
        parts = groups[met.rank]
        if met.utterance not in ids:
            joined += [replace(t, utterance="-".join(t.track[:2])) for t in parts[:1] if t.track]
            continue
        words = [word for t in parts if t.track for word in shifted(t.segments, t.track.start)]
        joined.append(Transcript(ids[met.utterance], tuple(sorted(words, key=lambda w: w.start or 0))))
    named = {each.utterance for each in joined}
    others = [t for t in hypotheses.transcripts if not t.track or (not t.segments and t.utterance in tracks)]
    return replace(hypotheses, transcripts=(*joined, *(t for t in others if t.utterance not in named)))


def _key(track: Track) -> str:
    return f"{track.recording} {channel_number(track.channel) or track.channel}".casefold()


def turns_of(truth: Labels) -> dict[str, tuple[Turn, ...]]:
    """By id, the turns of the transcripts that come from an STM."""
    return {t.utterance: t.track.turns for t in truth.transcripts if t.track and t.track.turns}


def without_ignored(name: str, hypotheses: Labels, turns: Mapping[str, Sequence[Turn]]) -> Labels:
    """Detections, less those whose middle lies in a turn that is not scored."""
    _refuse_untimed([(name, hypotheses)], turns, whole_words=False)

    def kept(transcript: Transcript) -> Transcript:
        gaps = [turn for turn in turns.get(transcript.utterance, ()) if turn.text is None]
        found = (s for s in transcript.segments if not any(g.start <= _middle(s) < g.end for g in gaps))
        return replace(transcript, segments=tuple(found))

    return replace(hypotheses, transcripts=tuple(map(kept, hypotheses.transcripts)))


def by_turn(
    corpus: Sequence[Utterance], truth: Labels, systems: Systems
) -> tuple[Sequence[Utterance], Labels, Systems]:
    """The test with an utterance for each turn that is scored. Hypotheses without times leave it as it is."""
    turns = turns_of(truth)
    _refuse_untimed(systems, turns, whole_words=True)
    if not all(_is_timed(t, whole_words=True) for _, each in systems for t in each.transcripts):
        return corpus, truth, systems
    names = {id: _turn_ids(id, own) for id, own in turns.items()}
    utterances = []
    for whole in corpus:
        if whole.id not in turns:
            utterances.append(whole)
        for id, turn in zip(names.get(whole.id, ()), turns.get(whole.id, ()), strict=True):
            if turn.text is not None:
                columns = {"speaker": turn.speaker, **whole.columns}
                utterances.append(
                    replace(whole, id=id, text=turn.text, start=turn.start, end=turn.end, columns=columns)
                )
    said = [t for t in truth.transcripts if t.utterance not in turns] + [
        Transcript(id, (Segment("word", turn.text, 0.0, turn.end - turn.start),) if turn.text else ())
        for whole, own in turns.items()
        for id, turn in zip(names[whole], own, strict=True)
        if turn.text is not None
    ]

    def divided(hypotheses: Labels) -> Labels:
        parts = [t for t in hypotheses.transcripts if t.utterance not in turns]
        for each in (t for t in hypotheses.transcripts if t.utterance in turns):
            own = turns[each.utterance]
            parts += [
                Transcript(id, shifted(words, -turn.start), each.rank)
                for id, turn, words in zip(names[each.utterance], own, _shared_out(each, own), strict=True)
                if turn.text is not None
            ]
        return replace(hypotheses, transcripts=tuple(parts))

    return utterances, Labels(tuple(said)), [(name, divided(each)) for name, each in systems]


def _shared_out(transcript: Transcript, turns: Sequence[Turn]) -> list[list[Segment]]:
    """Each turn takes the next words whose middle is before its end, and the last takes the rest."""
    ends = list(accumulate(array("f", (turn.end for turn in turns[:-1])), max))  # in sclite's precision
    shares: list[list[Segment]] = [[] for _ in turns]
    reached = dict.fromkeys((segment.level for segment in transcript.segments), 0)
    for segment in transcript.segments:
        reached[segment.level] = max(reached[segment.level], bisect_right(ends, _middle(segment)))
        shares[reached[segment.level]].append(segment)
    return shares


def _middle(segment: Segment) -> float:
    start = segment.start or 0.0
    return start + round((segment.end or 0.0) - start, 7) / 2


def _turn_ids(name: str, turns: Sequence[Turn]) -> list[str]:
    return [part.id for part in parts_of(Utterance(name), (Utterance("", start=t.start) for t in turns))]


def _is_timed(transcript: Transcript, *, whole_words: bool) -> bool:
    """With `whole_words`, a cue's time does not count as that of its words."""
    return all(
        s.start is not None and s.end is not None and not (whole_words and s.label.split()[1:])
        for s in transcript.segments
    )


def _refuse_untimed(systems: Systems, turns: Mapping[str, Sequence[Turn]], *, whole_words: bool) -> None:
    if any(turn.text is None for own in turns.values() for turn in own):
        refuse(
            f"{name}: has no time for each word, so those in the reference's IGNORE_TIME_SEGMENT_IN_SCORING "
            "cannot be left out; give a CTM or .labels, or delete those lines"
            for name, each in systems
            if not all(_is_timed(t, whole_words=whole_words) for t in each.transcripts)
        )
