"""TextGrids, ESPS, TIMIT and STM files, and formats under another's extension."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio.textgrid import openTextgrid

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.load_labels import load_labels, load_timed_labels, save_labels
from hmmkit.formats.load_references import load_references
from hmmkit.formats.load_transcripts import read_transcript
from tests.fuzzing import survives

HEAD = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'
ENTRIES = [("-5e-1", "6.25e-05", "uno"), ("6.25e-05", "1", 'a ""b"" [1]:\n2 !'), ("1", "2E+0", "dos")]
WORDS = [("uno", -0.5, 6.25e-05), ('a "b" [1]:\n2 !', 6.25e-05, 1), ("dos", 1, 2)]
LONG = (
    f'{HEAD}xmin = -0.5\nxmax = 2\ntiers? <exists>\nsize = 1\nitem []:\n item [1]:\n class = "IntervalTier"\n'
    ' name = "words"\n xmin = -0.5\n xmax = 2\n intervals: size = 3\n'
) + "".join(
    f' intervals [{n}]:\n xmin = {a}\n xmax = {b}\n text = "{t}"\n' for n, (a, b, t) in enumerate(ENTRIES, 1)
)
ROWS = [f'{start} {end} "{text}" ! 1 "remark"\n' for start, end, text in ENTRIES]
SHORT = f'{HEAD}-0.5\n2\n<exists>\n1\n"IntervalTier"\n"words"\n-0.5\n2\n3\n' + "".join(ROWS)
CHRONOLOGICAL = (
    '"Praat chronological TextGrid text file"\n-0.5 2\n1\n"IntervalTier" "words" -0.5 2\n1 ' + "1 ".join(ROWS)
)
ESPS = (
    "signal a\nseparator ;\nnfields 2\n#\n  0.11 125 pau\n  0.26 125 ao; stressed\n  0.3 -1\n  4e-1 125 th\n"
)
STM = ";; remark\na 1 ann 0.0 1.5 <o,f0,female> good morning\na 1 bo 2 3.0 7 up\na 1 gap 3.0 4.0\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


def spans(labels, level="word"):
    [transcript] = labels.transcripts
    return [(s.label, s.start, s.end) for s in transcript.level(level)]


@pytest.mark.parametrize("text", [LONG, SHORT, CHRONOLOGICAL], ids=["long", "short", "chronological"])
def test_each_form_of_textgrid_is_read_whole_or_refused(text):
    assert spans(load_labels(written("a.TextGrid", text))) == WORDS
    for length in range(0, text.index('"dos"') + 5, 2):
        with pytest.raises(InputError):
            load_labels(written("a.TextGrid", text[:length]))


def test_textgrids_that_scripts_write_carelessly():
    careless = LONG.replace("size = 3", "size=2").replace('"dos"', '"d"os"').replace("6.25e-05", "0,0000625")
    assert spans(load_labels(written("a.TextGrid", careless))) == [*WORDS[:2], ('d"os', 1, 2)]
    for old, new, fault in [
        ("size = 1", "size = 2", "truncated"),
        ("2E+0", "2x", ":26: .*'2x'"),
        ('"TextGrid"', '"Pitch 1"', "Pitch"),
    ]:
        with pytest.raises(InputError, match=fault):
            load_labels(written("a.TextGrid", LONG.replace(old, new)))


def test_negative_times_stay_where_they_can_and_are_cut_with_a_warning_elsewhere(caplog):
    labels = Labels((Transcript("a", (Segment("word", "uno", -0.5, 1.0),)),))
    for name, start in [
        ("a.labels", -0.5),
        ("a.TextGrid", -0.5),
        ("a.audacity.txt", -0.5),
        ("a.ctm", 0),
        ("a.mlf", 0),
        ("a.srt", 0),
    ]:
        caplog.clear()
        save_labels(name, labels)
        assert spans(load_labels(name)) == [("uno", start, 1)]
        assert ("negative times" in caplog.text) == (start == 0)
    assert spans(load_references("a.TextGrid", [Path("a.wav")])) == [("uno", 0, 1)]
    [first, *_] = read_transcript(Utterance("a"), written("a.TextGrid", LONG.replace("words", "Ann")))
    assert (first.start, first.text) == (0, "uno")


def test_labels_that_take_no_time_can_be_written_in_every_format():
    rows = [("A", 0, 0.1), ("sp", 0.1, 0.1), ("uh", 0.1, 0.1), ("B", 0.1, 0.2), ("end", 0.2, 0.2)]
    segments = tuple(Segment(level, *row) for level in ("word", "phone") for row in rows)
    for name in ("a.TextGrid", "a.ctm", "a.audacity.txt", "a.srt", "a.vtt", "a.json"):
        save_labels(name, Labels((Transcript("a", segments),)))
    grid = openTextgrid("a.TextGrid", includeEmptyIntervals=True)
    for tier in ("words", "phones"):
        assert list(map(tuple, grid.getTier(tier).entries)) == [(0, 0.1, "A"), (0.1, 0.2, "B")]
    assert spans(load_labels("a.TextGrid")) == [rows[0], *rows[2:]]
    assert spans(load_labels("a.ctm")) == spans(load_labels("a.audacity.txt")) == rows
    assert spans(load_labels("a.srt")) == spans(load_labels("a.vtt")) == [("A uh B end", 0, 0.2)]
    [utterance] = json.loads(Path("a.json").read_text())["utterances"]
    assert [(w["word"], w["start"], w["end"]) for w in utterance["words"]] == rows


@pytest.mark.parametrize("name", ["a.lab", "a.txt", "a", "a.ctm", "a.TextGrid", "a.segs"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ESPS, [("pau", 0, 0.11), ("ao", 0.11, 0.26), ("th", 0.3, 0.4)]),
        ("#\n0.110 125 pau\n0.260 26 ao\n", [("pau", 0, 0.11), ("ao", 0.11, 0.26)]),
        ("0.5\t1.0\tgood morning\n", [("good morning", 0.5, 1)]),
        ('#!MLF!#\n"*/a.lab"\n0 5000000 one\n.\n', [("one", 0, 0.5)]),
    ],
)
def test_a_header_tells_the_format(name, text, expected):
    assert spans(load_labels(written(name, text))) == expected
    assert spans(load_references(name, [Path("a.wav")])) == expected
    [utterance] = read_transcript(Utterance("a"), Path(name))
    assert utterance.text == " ".join(label for label, *_ in expected)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('{"text": "hello"}', "JSON"),
        ('<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT>', "XML"),
        ("SPEAKER a 1 0.0 1.2 <NA> <NA> ann <NA> <NA>\n", "RTTM"),
        ("0:00:01.000,0:00:02.000\nhello\n", "SubViewer"),
        ("#\n0.3 125 a\n0.2 125 b\n", ":3: the time 0.2 is out of order"),
        ("nfields 1\n#\n0.3 125 a\nb\n", ":4: expected the end"),
    ],
)
def test_markup_and_times_never_become_words(text, fault):
    for path in (written("a.lab", text), written("a.txt", text)):
        with pytest.raises(InputError, match=fault):
            load_labels(path)
        with pytest.raises(InputError, match=fault):
            read_transcript(Utterance("a"), path)


@pytest.mark.parametrize(("rate", "counted"), [(None, 16000), (16000, 16000), (8000, 8000), (8000, 16000)])
def test_a_timit_folder_gives_both_levels_in_seconds(rate, counted, run):
    half = counted // 2
    written("set/x.PHN", f"0 {half} h#\n{half} {counted} ax-h\n")
    written("set/x.WRD", f"{half} {counted} a\n")
    written("set/x.txt", f"0 {counted} A.\n")
    if rate:
        soundfile.write("set/x.wav", np.zeros(rate), rate)
    for labels in (load_labels("set"), load_timed_labels("set")):
        assert list(labels.best()) == ["x"] and spans(labels) == [("a", 0.5, 1)]
        assert spans(labels, "phone") == [("h#", 0, 0.5), ("ax-h", 0.5, 1)]
    assert spans(load_labels("set/x.PHN"), "phone") == [("h#", 0, 0.5), ("ax-h", 0.5, 1)]
    result = run("score", "set", "set/x.PHN", "--level", "phone", "--json")
    assert json.loads(result.stdout).items() >= {"errors": 0, "words": 2}.items()


def test_an_stm_gives_a_label_for_each_turn():
    assert spans(load_labels(written("a.stm", STM))) == [("good morning", 0, 1.5), ("7 up", 2, 3)]
    assert read_transcript(Utterance("a"), Path("a.stm"))[0].text == "good morning 7 up"


def test_a_recording_named_like_a_time_is_not_esps():
    assert spans(load_labels(written("a.ctm", "20.11 1 0.0 0.5 a\n20.11 1 0.5 0.5 b\n")))[1] == ("b", 0.5, 1)


def test_samples_under_htks_extension_are_noticed():
    with pytest.raises(InputError, match=r"\.phn or \.wrd"):
        load_labels(written("a.lab", "0 8000 one\n8000 16000 two\n"))


def test_a_folder_gives_its_timed_labels_beside_recordings_and_prose():
    for name, text in {"a.wav": "", "a.lab": "uno dos", "a.TextGrid": LONG, "b.lab": ESPS}.items():
        written(f"set/{name}", text)
    best = load_timed_labels("set").best()
    assert {id: transcript.segments[-1].end for id, transcript in best.items()} == {"a": 2, "b": 0.4}


@pytest.mark.parametrize(
    ("suffix", "sample"),
    [
        (".TextGrid", SHORT),
        (".TextGrid", CHRONOLOGICAL),
        (".lab", ESPS),
        (".stm", STM),
        (".phn", "0 80 h#\n80 160 a\n"),
    ],
    ids=["short", "chronological", "esps", "stm", "timit"],
)
def test_fuzz(tmp_path, suffix, sample):
    assert survives(load_labels, sample, tmp_path, suffix, count=100) > 10


def test_size_limits(monkeypatch):
    monkeypatch.setattr("hmmkit.data.text_file.MAX_LABEL_LINES", 1)
    monkeypatch.setattr("hmmkit.formats.praat_text.MAX_VALUES", 9)
    for name, text in {"a.lab": ESPS, "a.stm": STM, "a.phn": "0 1 a\n1 2 b\n", "a.TextGrid": SHORT}.items():
        with pytest.raises(InputError, match="has over"):
            load_labels(written(name, text))
