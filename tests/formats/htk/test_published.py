"""What published models need: silence that their callers add, and dictionaries that HTK takes as they are."""

import math
from pathlib import Path

import numpy as np
import pytest

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.formats.htk.features import format_parameters
from hmmkit.formats.htk.mlf import format_mlf, parse_mlf
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_model import load_model

pytestmark = pytest.mark.usefixtures("in_tmp_path")

MEANS = {"a": 5, "b": -5, "sil": 0, "sp": 0}
PLAIN = "A a\nB b\n"
A_THEN_B = [("sil", 30), ("a", 10), ("b", 10), ("sil", 30)]
WITH_PAUSE = [("sil", 10), ("a", 10), ("sp", 20), ("b", 10), ("sil", 30)]


def set_up(dictionary, said=A_THEN_B, text="A B", means=MEANS):
    Path("hmmdefs").write_text(
        "~o <VECSIZE> 1 <USER>\n"
        + "".join(
            f'~h "{name}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 {mean} <VARIANCE> 1 1\n'
            f"<TRANSP> 3 0 {'.5 .5' if name == 'sp' else '1 0'} 0 .8 .2 0 0 0 <ENDHMM>\n"
            for name, mean in means.items()
        )
    )
    Path("dict").write_text(dictionary)
    frames = np.concatenate([np.full((count, 1), MEANS[phone]) for phone, count in said])
    Path("u.htk").write_bytes(format_parameters(frames, 0.01, "USER"))
    Path("t.tsv").write_text(f"audio\ttext\nu.htk\t{text}\n")


def aligned(run, *options, output="out.labels"):
    run("convert", "hmmdefs", "--lexicon", "dict", *options, "-o", "m.hmm")
    assert (
        "Warning"
        not in run("align", "m.hmm", "t.tsv", "--level", "word", "--level", "phone", "-o", output).stderr
    )
    return load_labels(output).transcripts[0]


def spans(transcript, level="word"):
    return [(s.label, round(100 * s.start), round(100 * s.end)) for s in transcript.level(level)]


@pytest.mark.parametrize(
    ("dictionary", "ends"),
    [
        (PLAIN, "sil"),
        (PLAIN + "sil sil\n", "sil"),
        (PLAIN + "!ENTER []\n!EXIT []\n", "sil"),
        (PLAIN + "SENT-START [] sil\nSENT-END [] sil\n", "sil"),
        ("A a sp\nB b\nsilence sil\n", "sil"),
        (PLAIN + "sil sil\nsp sp\n", "sp"),
    ],
)
def test_words_do_not_swallow_the_silence_around_them(run, dictionary, ends):
    set_up(dictionary)
    found = aligned(run)
    assert spans(found) == [("A", 30, 40), ("B", 40, 50)]
    assert spans(found, "phone")[0] == (ends, 0, 30)
    run("align", "hmmdefs", "t.tsv", "--lexicon", "dict", "-o", "direct.labels")
    assert spans(load_labels("direct.labels").transcripts[0], "phone") == spans(found, "phone")


def test_the_score_is_that_of_hvite_with_a_boundary_word(run):
    set_up(PLAIN + "silence sil\n")
    expected = -40 * math.log(2 * math.pi) + 76 * math.log(0.8) + 4 * math.log(0.2)
    assert aligned(run, "--boundary", "silence", "--pause", "none").score == pytest.approx(expected, abs=1e-3)


def test_pauses_between_words(run):
    set_up(PLAIN, WITH_PAUSE)
    assert spans(aligned(run)) == [("A", 10, 20), ("B", 40, 50)]
    assert spans(aligned(run, "--pause", "sil"), "phone")[2] == ("sil", 20, 40)
    set_up(PLAIN)
    assert spans(aligned(run, "--pause", "sil")) == [("A", 30, 40), ("B", 40, 50)]


def test_silence_can_be_turned_off_and_is_checked(run):
    set_up(PLAIN + "<s> [] sil\n</s> [] sil\n", [("a", 1), ("b", 1)])
    assert spans(aligned(run, "--boundary", "none")) == [("A", 0, 1), ("B", 1, 2)]
    assert (
        "--boundary quiet: give"
        in run("convert", "m.hmm", "--boundary", "quiet", "-o", "n.hmm", code=2).stderr
    )


@pytest.mark.parametrize("output", ["out.labels", "out.mlf"])
def test_a_transcript_with_silences_of_its_own_is_taken_as_it_is(run, output):
    set_up(PLAIN + "sp sp\n", text="sp A sp B sp")
    found = aligned(run, output=output)
    assert spans(found) == [("sp", 0, 30), ("A", 30, 40), ("sp", 40, 40), ("B", 40, 50), ("sp", 50, 80)]
    assert [label for label, *_ in spans(found, "phone")] == ["sp", "a", "b", "sp"]


def test_silences_and_empty_words_in_a_transcript_print_nothing(run):
    set_up(PLAIN + "!ENTER []\n!EXIT []\n", WITH_PAUSE, "!ENTER A sp B !EXIT")
    assert spans(aligned(run)) == [("A", 10, 20), ("B", 40, 50)]


@pytest.mark.parametrize("triphones", [{}, {"sil-a+b": 5, "a-b+sil": -5, "a": 50, "b": 50}])
def test_an_empty_word_in_a_grammar_costs_nothing_and_hides_no_context(run, triphones):
    set_up(PLAIN + "NOTHING []\n", [("a", 2), ("b", 2)], means=MEANS | triphones)
    Path("net.slf").write_text("N=4 L=3\nJ=0 S=0 E=1 W=A\nJ=1 S=1 E=2 W=NOTHING\nJ=2 S=2 E=3 W=B\n")
    run("convert", "hmmdefs", "--lexicon", "dict", "-o", "m.hmm")
    run("decode", "m.hmm", "t.tsv", "--grammar", "net.slf", "-o", "out.labels")
    [heard] = load_labels("out.labels").transcripts
    assert heard.words == ("A", "B")
    assert heard.score == pytest.approx(-2 * math.log(2 * math.pi) + 2 * math.log(0.16), abs=1e-3)


def test_a_loop_leaves_out_words_that_take_no_time(run):
    set_up(PLAIN + "sp sp\n!ENTER []\nX [X]\n", WITH_PAUSE)
    assert run("decode", "hmmdefs", "t.tsv", "--lexicon", "dict", "--loop").stdout.split()[1:] == ["A", "B"]


def test_timed_words_are_trained_without_silence_around_them(run):
    set_up(PLAIN)
    Path("u.lab").write_text("3000000 4000000 A\n4000000 5000000 B\n")
    run("convert", "hmmdefs", "--lexicon", "dict", "-o", "m.hmm")
    run("train-skm", "m.hmm", "t.tsv", "-l", "u.lab", "-o", "n.hmm")
    assert load_model("n.hmm").occupancy.tolist() == [10, 10, 0, 0]


def test_pronunciations_with_unknown_phones_are_left_out(run):
    set_up(PLAIN + "OTHER oy0\nB b zh\n")
    warning = run("convert", "hmmdefs", "--lexicon", "dict", "-o", "m.hmm").stderr
    assert "dict:4: 'B' needs zh" in warning and "with zh, oy0, of B, OTHER" in warning
    entries = load_model("m.hmm").lexicon.entries
    assert "OTHER" not in entries and [pron.phones for pron in entries["B"]] == [("b",)]
    set_up("OTHER oy0\n")
    assert "no word is left" in run("convert", "hmmdefs", "--lexicon", "dict", "-o", "m.hmm", code=1).stderr


def test_a_hyphenated_phone_that_the_dictionary_does_not_use_is_no_biphone(run):
    set_up(PLAIN, means=MEANS | {"ax-h": 9})
    run("convert", "hmmdefs", "--lexicon", "dict", "-o", "m.hmm")
    assert "ax-h" in load_model("m.hmm").hmm_set.phones


def mlf_of(phones):
    rows = "".join(
        f"{at}00000 {at + 1}00000 {name}{' W' * (at == 1)}\n" for at, name in enumerate(phones.split(), 1)
    )
    return f'#!MLF!#\n"*/u.lab"\n{rows}.\n'


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("t ax-h", "t ax-h"),
        ("ax-h t e+i", "ax-h t e+i"),
        ("t t-ax", "t ax"),
        ("t+ax t-ax sp", "t ax sp"),
        ("sil k-m+b", "sil m"),
    ],
)
def test_contexts_are_told_from_hyphens(written, meant):
    assert [
        s.label for s in parse_mlf(TextFile(Path("m"), mlf_of(written))).transcripts[0].level("phone")
    ] == meant.split()


@pytest.mark.parametrize("phones", ["t ax-h", "ax ax-h", "a-b+c d"])
def test_any_phone_comes_back_from_an_mlf(phones):
    segments = (
        Segment("word", "W", 0, 2),
        *(Segment("phone", p, at, at + 1) for at, p in enumerate(phones.split())),
    )
    assert (
        parse_mlf(TextFile(Path("m"), format_mlf(Labels((Transcript("u", segments),)))))
        .transcripts[0]
        .segments
        == segments
    )


@pytest.mark.parametrize("lower", [("phone",), ("state",), ("phone", "state")])
def test_words_that_take_no_time_come_back_from_an_mlf(lower):
    words = [
        Segment("word", *each) for each in (("sp", 0, 0), ("A", 0, 1), ("sp", 2, 2), ("x", 3, 3), ("y", 3, 3))
    ]
    parts = [
        Segment(level, "a" if level == "phone" else "a[1]", at, at + 1) for level in lower for at in range(3)
    ]
    [back] = parse_mlf(
        TextFile(Path("m"), format_mlf(Labels((Transcript("u", (*words, *parts)),))))
    ).transcripts
    assert back.segments == (*words, *parts)
