"""SRT and WebVTT, in and out."""

import json
import re
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.cues import cues_of
from hmmkit.formats.load_corpus import load_sources
from hmmkit.formats.load_labels import load_labels, save_labels
from hmmkit.formats.load_sentences import load_sentences
from hmmkit.formats.load_text import format_of_text
from hmmkit.formats.recordings import recordings_of
from tests.fuzzing import survives

SRT = "1\n00:00:01,000 --> 00:00:02,500\nHello, Ann.\nIt's\n\n2\n01:00:03,000 --> 01:00:04,000\nRoom\n42\n"
CUES = [(1, 2.5, "Hello, Ann. It's"), (3603, 3604, "Room 42")]
VTT = """WEBVTT - a talk
Kind: captions

STYLE
::cue { color: red }

NOTE said twice
00 --> see below

opening
00:01.000 --> 00:02.000 align:start
<v.loud Ann Lee><i>Fish</i> &amp; <c.x>chips</c></v>
<v Bob>&lt;b&gt; <00:01.500>no <unk>

NOTE
not speech

00:03.000 --> 00:04.000
NOTE the <ruby>漢<rt>kan</rt></ruby>&nbsp;R&copy
"""

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def parse_subtitles(text, name):
    file = TextFile(Path(name), text)
    return format_of_text(file).call("parse_{}_turns", file)


def cues(text, name="x.srt"):
    return [(cue.start, cue.end, cue.text) for cue in parse_subtitles(text, name)]


def spoken(name, text, step=0.3):
    words = enumerate(text.split())
    return Transcript(
        name, tuple(Segment("word", "w", n * step, (n + 1) * step, written=w) for n, w in words)
    )


def grouped(*transcripts, utterances=()):
    [recording] = recordings_of(Labels(transcripts), utterances)
    return cues_of(recording)


@pytest.mark.parametrize(
    "text",
    [
        SRT,
        SRT.replace("\n\n", "\n"),
        SRT.replace("\n", "\n\n").replace("Room\n\n", "Room\n"),
        SRT.replace("1\n", "", 1).replace("\n2\n", "\n"),
        SRT.replace(",000", ".000").replace(",500", ",5").replace(" --> ", "->"),
        SRT.replace("00:00:0", "0:0:").replace("04,000", "04 X1:1 X2:2"),
        SRT.replace("Hello,", '{\\an8}<font color="#fff"><B>Hello</B></font>,').replace("m\n4", "m\\N4"),
        "\n".join(reversed([block + "\n" for block in SRT.strip().split("\n\n")])),
        SRT + "\n3\n01:00:05,000 --> 01:00:06,000\n\n",
    ],
)
def test_sloppy_srt(text):
    assert cues(text) == CUES


def test_webvtt_voices_tags_and_blocks(caplog):
    found = [(cue.speaker, cue.start, cue.text) for cue in parse_subtitles(VTT, "x.vtt")]
    assert found == [
        ("Ann Lee", 1, "Fish & chips"),
        ("Bob", 1, "<b> no <unk>"),
        (None, 3, "NOTE the 漢 R©"),
    ]
    assert not caplog.text


def test_scrolling_captions_say_each_line_once():
    text = (
        "WEBVTT\n\n00:00.000 --> 00:01.000\n \none<00:00.500><c> two</c>\n\n"
        "00:01.000 --> 00:01.010\none two\n \n\n"
        "00:01.010 --> 00:02.000\none two\nsix<00:01.500><c> ten</c>\n"
    )
    assert cues(text) == [(0, 1, "one two"), (1.01, 2, "six ten")]


def test_scrolling_captions_keep_a_word_that_is_said_twice():
    shown = [" \nwell<00:00.500><c> yes</c>", "well yes\n ", "well yes\nno", "no\n ", "no\nno", "no\n "]
    times = pairwise(["00.000", "01.000", "01.010", "02.000", "02.010", "03.000", "03.010"])
    text = "WEBVTT\n" + "".join(f"\n00:{a} --> 00:{b}\n{s}\n" for (a, b), s in zip(times, shown, strict=True))
    for form in (text, text.replace(" \n", "\n"), re.sub("<.*?>", "", text)):
        assert [said for *_, said in cues(form)] == ["well yes", "no", "no"]


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
@pytest.mark.parametrize(
    "said",
    [
        ["Open\n10:30 -> 11:00", "next"],
        ["9:15 -> 9:45 lunch", "1:02.5 -> 1:01.3\n42\n3:10 –> 3:20"],
        ["Go <00:00:01.500>on", "Yes.", "Yes.", "Yes.\nIndeed."],
        ["one\n \ntwo", "NOTE this", "STYLE", "3", "{a:b}"],
    ],
)
def test_a_cue_s_text_is_never_lost(suffix, said):
    blocks = (f"00:00:0{at}.000 --> 00:00:0{at + 1}.000\n{text}\n\n" for at, text in enumerate(said))
    found = cues("WEBVTT\n\n" * (suffix == "vtt") + "".join(blocks), f"x.{suffix}")
    assert found == [(at, at + 1, " ".join(re.sub("<0.*>", "", s).split())) for at, s in enumerate(said)]


@pytest.mark.parametrize(
    "between",
    [
        "\nNOTE check\n \nstill the note\n\n",
        "\nNOTE\n10:30 -> 11:00\nx --> y\nmore\n\n",
        "\nNOTE a\nb\n",
        "\nSTYLE\n::cue {\n\t\n}\n\n",
        "\nin no cue\n\n",
        "\n10:30 -> 11:00\n",
        "\nNOTE names the cue\n",
        "2\n",
        " \nname\n",
        "",
    ],
)
def test_what_lies_between_webvtt_s_cues_is_not_speech(between):
    text = f"WEBVTT\n\n1\n00:01.000 --> 00:02.000\nC:\\home\n{between}00:03.000-->00:04.000line:0\ntwo\n"
    assert cues(text) == [(1, 2, "C:\\home"), (3, 4, "two")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SRT.replace("01:00:04,000", "soon"), r"x\.srt:7: cannot read the cue's times"),
        (SRT.replace(" --> 01", " 01"), r"x\.srt:7: cannot read the cue's times"),
        (SRT.replace("01:00:04", "00:00:04"), r"x\.srt:7: the cue ends before"),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\ngo\nA --> B\n", r"x\.srt:5: cannot read.*--&gt;"),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\ngo\n10:30 --> 11:00\n", r"x\.srt:5: cannot read"),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\ngo\n\n00:0", r"x\.srt:6: is truncated"),
        ("\nJust words.\n", r"x\.srt:2: has no cues"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        cues(text)


@pytest.mark.parametrize(("sample", "suffix"), [(SRT, ".srt"), (VTT, ".vtt")])
def test_damaged_files_give_clean_errors(tmp_path, sample, suffix):
    assert (
        survives(lambda path: save_labels("again.vtt", load_labels(path)), sample, tmp_path, suffix, 100) > 5
    )


def test_a_cue_s_only_line_does_not_name_the_next():
    text = "WEBVTT\n\n00:01.000 --> 00:02.000\n \ngo\n"
    text += "00:03.000 --> 00:04.000\n\nlate\n \n00:05.000 --> 00:06.000\n"
    assert cues(text) == [(1, 2, "go"), (3, 4, "late")]


def test_only_srt_may_be_empty():
    assert cues("") == []
    with pytest.raises(InputError, match="is empty"):
        cues("", "x.vtt")


def test_cues_are_utterances():
    Path("x.vtt").write_text(VTT, "utf-8")
    found = [(u.id, u.speaker, u.start, u.end) for u in load_sources([Path("talk.wav"), Path("x.vtt")])]
    assert found == [
        ("talk_1.000", "Ann Lee", 1, 2),
        ("talk_1.000_2", "Bob", 1, 2),
        ("talk_3.000", None, 3, 4),
    ]


def test_convert_score_and_lm_read_subtitles(run):
    Path("a.srt").write_text(SRT)
    Path("b.vtt").write_text(VTT, "utf-8")
    assert load_sentences(["a.srt"]) == [("Hello,", "Ann.", "It's"), ("Room", "42")]
    run("convert", "a.srt", "-o", "c.vtt")
    assert cues(Path("c.vtt").read_text()) == CUES
    run("convert", "b.vtt", "-o", "d.TextGrid")
    run("convert", "d.TextGrid", "--to", "vtt", "-o", "e.vtt")
    before, after = (parse_subtitles(Path(name).read_text("utf-8"), name) for name in ("b.vtt", "e.vtt"))
    assert after == before
    for hypotheses in ("talk\tHello, Ann. It's Room 43\n", "x/a_1.000\tHello, Ann. It's\nx/a_9.000\tRoom\n"):
        Path("hyp.txt").write_text(hypotheses)
        result = json.loads(run("score", "a.srt", "hyp.txt", "--json").stdout)
        assert (result["words"], result["errors"]) == (5, 1)


def test_what_is_written_follows_the_formats():
    labels = Labels(
        (Transcript("u", (Segment("word", "hi", 0.25, 0.5, written="Hi!"), Segment("word", "a&b", 1, 2))),)
    )
    utterances = [Utterance("u", Path("talk.wav"), None, 3599.0, 3700.0, {"speaker": "A>B"})]
    for name in ("x.srt", "x.vtt"):
        save_labels(name, labels, utterances)
    assert Path("x.srt").read_text() == (
        "1\n00:59:59,250 --> 00:59:59,500\nHi!\n\n2\n01:00:00,000 --> 01:00:01,000\na&b\n\n"
    )
    assert Path("x.vtt").read_text() == (
        "WEBVTT\n\n00:59:59.250 --> 00:59:59.500\n<v A&gt;B>Hi!\n\n"
        "01:00:00.000 --> 01:00:01.000\n<v A&gt;B>a&amp;b\n"
    )


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_a_word_is_never_markup(suffix):
    text = (
        r"<i>x</i> &amp; {\an8} {b} a\Nb. 00:01.000 --> 00:02.000 . 7 . NOTE <v Bob> <00:01.000> 1:30 –> 2:30"
    )
    save_labels(f"x.{suffix}", Labels((spoken("x", text),)))
    assert load_labels(f"x.{suffix}").best()["x"].words == tuple(text.split())
    assert not re.search(r"<\w|\{\\", Path(f"x.{suffix}").read_text("utf-8"))


def test_cues_end_at_sentences_clauses_and_pauses():
    text = (
        'Dr. Lee said "Stop." When the long and dreary winter had at last come to its end, '
        "the farmers of the valley went out to their fields again."
    )
    assert [" ".join(cue.lines) for cue in grouped(spoken("a", text))] == [
        'Dr. Lee said "Stop."',
        "When the long and dreary winter had at last come to its end,",
        "the farmers of the valley went out to their fields again.",
    ]
    words = (Segment("word", "one", 0, 1), Segment("word", "two", 1.2, 2), Segment("word", "six", 3, 4))
    assert [cue.lines for cue in grouped(Transcript("a", words))] == [("one two",), ("six",)]


@given(st.lists(st.text("ab,.", min_size=1, max_size=15), min_size=1, max_size=80), st.floats(0.01, 2))
def test_cues_fit_and_keep_every_word(words, step):
    found = grouped(spoken("a", " ".join(words), step))
    assert [word for cue in found for line in cue.lines for word in line.split()] == words
    assert all(
        len(c.lines) <= 2 and max(map(len, c.lines)) <= 42 and 0 < c.end - c.start <= 7001 for c in found
    )
    assert all(before.end <= after.start for before, after in pairwise(found))


def test_only_different_speakers_overlap():
    rows = {"a": ("Ann", 0.0), "b": ("Bob", 0.5), "c": ("Ann", 0.6)}
    utterances = [
        Utterance(k, Path("t.wav"), None, at, 9.0, {"speaker": who}) for k, (who, at) in rows.items()
    ]
    found = grouped(*(spoken(name, "x y z") for name in rows), utterances=utterances)
    assert [(c.speaker, c.start, c.end) for c in found] == [
        ("Ann", 0, 600),
        ("Bob", 500, 1400),
        ("Ann", 600, 1500),
    ]


def test_subtitles_go_to_standard_output(run, capfd):
    Path("a.srt").write_text(SRT)
    run("convert", "a.srt", "--to", "vtt", "-o", "/dev/stdout")
    assert cues(capfd.readouterr().out) == CUES


def test_only_convert_names_the_losses_that_go_without_saying(run, tmp_path):
    segments = (Segment("word", "go", 0.1, 0.5, -3.0), Segment("phone", "g", 0.1, 0.2, -1.0))
    save_labels(source := tmp_path / "a.labels", Labels((Transcript("a", segments),)))
    assert "no place for phones, scores" in run("convert", source, "-o", tmp_path / "a.srt").stderr
    assert run("merge", source, "-o", tmp_path / "b.srt").stderr == ""
    assert "no place for phones, which" in run("merge", source, "-o", tmp_path / "b.ctm").stderr
