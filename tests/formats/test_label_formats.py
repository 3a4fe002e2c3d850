import json
from dataclasses import replace

import numpy as np
import pytest
from praatio.textgrid import openTextgrid

from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Mismatch, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.load_labels import load_labels, save_labels
from tests import toy
from tests.fuzzing import survives

WORDS = ["muñeca", "'em", "1", "-ing", 'say"s', "한글", ".", "a\\b", "(uh)"]
MLF = """#!MLF!#
"*/a.rec"
0 1000000 s2 -10.0 sil -10.0 !ENTER
1000000 2000000 s2 -20.0 w+ah -50.0 ONE
2000000 3000000 s3 -30.0
3000000 5000000 s2 -5.0 w-ah -5.0
///
0 5000000 TWO -70.5
.
"data/b.lab"
\\'em
'1'
.
"""


def timed(name, *words):
    return Transcript(name, tuple(Segment("word", w, at / 4, (at + 1) / 4) for at, w in enumerate(words)))


def read(folder, name, text):
    (folder / name).write_text(text)
    return load_labels(folder / name)


def spans(segments):
    return [(s.label, s.start, s.end) for s in segments]


def test_an_mlf_gives_levels_scores_and_alternatives(tmp_path):
    first, second, other = read(tmp_path, "labels", MLF).transcripts
    assert first.level("word") == (Segment("word", "ONE", 0.1, 0.5, -55.0),)
    assert spans(first.level("phone")) == [("sil", 0, 0.1), ("w", 0.1, 0.3), ("ah", 0.3, 0.5)]
    assert (len(first.level("state")), first.score) == (4, -65.0)
    assert (second.utterance, second.rank, second.words, second.score) == ("a", 2, ("TWO",), -70.5)
    assert (other.utterance, other.words) == ("data/b", ("'em", "1"))


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.lab", "0 2500000 one\n2500000 5000000 2\n", [("one", 0, 0.25), ("2", 0.25, 0.5)]),
        ("a.lab", "0.0 0.25 one\n", [("one", 0, 0.25)]),
        ("a.lab", "1 2 three\n", [(word, None, None) for word in ("1", "2", "three")]),
        ("a.txt", "0,5\t0,75\tnew york\n\\\t100.0\t900.0\n1.0\t1.0\t\n", [("new york", 0.5, 0.75)]),
        ("x.ctm", ";; c\na 1 0.5 0.25 two 0.9\na 1 0 0.5 one\n", [("one", 0, 0.5), ("two", 0.5, 0.75)]),
        ("x.trn", "<s> one </s> (a)\n", [("one", None, None)]),
    ],
)
def test_typed_files(tmp_path, name, text, expected):
    assert spans(read(tmp_path, name, text).best()["a"].segments) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.mlf", '#!MLF!#\n"*" -> "labs"\n', ":2: search paths"),
        ("x.mlf", '#!MLF!#\n"*/a.lab"\none\n"*/b.lab"\ntwo\n.\n', ":4: the labels above do not end"),
        ("x.mlf", '#!MLF!#\n"*/a.lab"\none\n', "truncated"),
        ("x.mlf", '#!MLF!#\n"*/a.lab"\n.\n"*/a.lab"\n.\n', ":4: duplicate id 'a'"),
        ("x.trn", "one (a)\ntwo\n", ":2: expected the words"),
        ("x.trn", "{ one / won } (a)\n", "alternatives"),
        ("x.ctm", "a 1 0.5 -1 one\n", ":1: the start and the duration"),
    ],
)
def test_faults_are_named(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)


@pytest.mark.parametrize("suffix", ["mlf", "trn", "ctm", "lab", "TextGrid", "audacity.txt"])
def test_odd_words_and_empty_transcripts_come_back(tmp_path, suffix):
    labels = Labels((timed("anna/take (1)", *WORDS), timed("ben/1"), timed("ñ", "one")))
    save_labels(tmp_path / f"out.{suffix}", labels)
    [output] = tmp_path.iterdir()
    back = load_labels(output).best()
    assert {name: t.words for name, t in back.items()} == {t.utterance: t.words for t in labels.transcripts}
    if suffix != "trn":
        assert back == labels.best()


@pytest.mark.parametrize("suffix", ["ctm", "TextGrid"])
def test_parts_of_a_recording_are_placed_in_it(tmp_path, suffix):
    audio = tmp_path / "talk.wav"
    times = {"late": (10.0, 12.0), "early": (2.0, 4.0), "over": (3.0, 5.0)}
    utterances = [Utterance(name, audio, None, *span) for name, span in times.items()]
    labels = Labels(tuple(timed(name, name, "end") for name in times))
    save_labels(output := tmp_path / f"out.{suffix}", labels, utterances)
    if suffix == "ctm":
        lines = [line for line in output.read_text().splitlines() if line[0] != ";"]
        assert (lines[0], lines[-1]) == ("talk 1 2.000 0.250 early", "talk 1 10.250 0.250 end")
    else:
        grid = openTextgrid(str(output), includeEmptyIntervals=False)
        assert [entry.start for entry in grid.getTier("words").entries] == [2, 2.25, 10, 10.25]
        assert tuple(grid.getTier("2 words").entries[0]) == (3, 3.25, "over")
    assert load_labels(output).best() == labels.best()


def test_ids_cannot_lead_out_of_the_folder_or_share_a_file(tmp_path):
    save_labels(tmp_path / "out.lab", Labels(tuple(timed(name, "w") for name in ("../a", "/a", "A", "b?"))))
    assert sorted(p.name for p in tmp_path.rglob("*")) == ["A-3.lab", "a-2.lab", "a.lab", "b_.lab", "out_lab"]


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="N-best"):
        save_labels(tmp_path / "x.trn", Labels((timed("a", "w"), replace(timed("a", "v"), rank=2))))
    with pytest.raises(InputError, match="needs times"):
        save_labels(tmp_path / "x.ctm", Labels((Transcript("a", (Segment("word", "w"),)),)))
    assert not list(tmp_path.iterdir())


def test_ids_meet_by_their_tails():
    labels = Labels(tuple(timed(name, name) for name in ("a", "x/b", "ben/1", "one_*", "mfc/c")))
    met = labels_for(labels, ["mfc/a", "b", "anna/1", "d/one_1", "d/one_2", "mfc/c", "c"]).best()
    assert {name: t.words[0] for name, t in met.items()} == {
        **{"mfc/a": "a", "b": "x/b", "d/one_1": "one_*", "d/one_2": "one_*", "mfc/c": "mfc/c"},
        "ben/1": "ben/1",
    }


def test_align_and_decode_write_each_format(run, tmp_path):
    table = toy.tune_corpus(tmp_path, ["rise", "fall", "hill"] * 3 + ["rise fall"])
    feats, model = tmp_path / "x.feats", tmp_path / "m.hmm"
    run("featurize", table, "-o", feats)
    run("init-linear", feats, "--states", 3, "-o", model)
    for suffix in ("labels", "mlf", "TextGrid", "ctm"):
        run("align", model, feats, "-o", tmp_path / f"a.{suffix}")
    truth = load_labels(tmp_path / "a.labels").best()
    for name, levels in (("a.mlf", 3), ("a_TextGrid", 3), ("a.ctm", 1)):
        for utterance, back in load_labels(tmp_path / name).best().items():
            for level in ("word", "phone", "state")[:levels]:
                assert spans(back.level(level)) == spans(truth[utterance].level(level))
        assert "(0 of 11" in run("score", table, tmp_path / name).stdout
    run("decode", model, tmp_path / "corpus0.wav", "-o", tmp_path / "one.TextGrid")
    grid = openTextgrid(str(tmp_path / "one.TextGrid"), includeEmptyIntervals=False)
    assert [entry.label for entry in grid.getTier("words").entries] == ["rise"]
    assert np.isclose(grid.maxTimestamp, ((tmp_path / "corpus0.wav").stat().st_size - 44) / 16000)


@pytest.mark.parametrize("suffix", ["mlf", "trn", "ctm", "lab", "TextGrid", "audacity.txt"])
def test_damaged_files_give_clean_errors(tmp_path, suffix):
    def convert(path):
        save_labels(tmp_path / "again.mlf", load_labels(path))

    sample = tmp_path / f"sample.{suffix}"
    save_labels(sample, Labels((timed("a", *WORDS),)), [Utterance("a", tmp_path / "a.wav", None, 1.0, 9.0)])
    text = sample.read_text()
    assert survives(convert, text, tmp_path, f".{suffix}", 80) > 5
    if suffix == "mlf":
        assert survives(convert, MLF, tmp_path, ".mlf", 100) > 25


ALIGNED = Transcript(
    "u",
    (
        Segment("word", "go", 0.5, 1.0, confidence=0.75, written='"Go,'),
        Segment("phone", "sil", 0.0, 0.5),
        Segment("phone", "g", 0.5, 0.6),
        Segment("phone", "ow", 0.6, 1.0),
    ),
    mismatches=(Mismatch("unspoken", 1.0, 1.0, 'my points [1] "x"'), Mismatch("untranscribed", 1.0, 3.0)),
)


def test_json_is_on_the_recordings_clock(tmp_path):
    utterance = Utterance(
        "u", tmp_path / "talk.wav", None, 10.0, 14.0, {"speaker": "Añn", "channel": "right"}
    )
    save_labels(tmp_path / "x.json", Labels((ALIGNED,)), [utterance])
    phones = [{"phone": "g", "start": 10.5, "end": 10.6}, {"phone": "ow", "start": 10.6, "end": 11}]
    assert json.loads((tmp_path / "x.json").read_text("utf-8"))["utterances"] == [
        {
            **{"id": "u", "audio": "talk.wav", "speaker": "Añn", "channel": 2, "start": 10, "end": 14},
            "words": [
                {
                    "word": "go",
                    "written": '"Go,',
                    "start": 10.5,
                    "end": 11,
                    "confidence": 0.75,
                    "phones": phones,
                }
            ],
            "mismatches": [
                {"kind": "unspoken", "start": 11, "end": 11, "text": 'my points [1] "x"'},
                {"kind": "untranscribed", "start": 11, "end": 13, "text": ""},
            ],
        }
    ]
    [read] = load_labels(tmp_path / "x.json").transcripts
    found = [(s.label, s.start, s.end, s.confidence) for s in read.segments]
    assert found == [("go", 0.5, 1, 0.75), ("g", 0.5, 0.6, None), ("ow", 0.6, 1, None)]
    assert survives(load_labels, (tmp_path / "x.json").read_bytes(), tmp_path, ".json", count=150)


def test_a_textgrid_has_a_tier_of_mismatches_only_if_there_are_some(tmp_path, caplog):
    utterances = [Utterance("u", tmp_path / "talk.wav", None, 10.0, 14.0)]
    save_labels(path := tmp_path / "x.TextGrid", Labels((ALIGNED,)), utterances)
    mark = 'number = 11 \n            mark = "unspoken: my points [1] ""x""; untranscribed until 13.00 s"'
    assert mark in path.read_text()
    assert spans(load_labels(path).best()["u"].segments) == spans(ALIGNED.segments)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    save_labels(path, Labels((replace(ALIGNED, mismatches=()),)), utterances)
    assert "mismatches" not in path.read_text()


@pytest.mark.parametrize("name", ["x.labels", "x", "x.hyp", "x.3"])
def test_a_name_that_says_no_format_gets_labels(tmp_path, name):
    save_labels(tmp_path / name, labels := Labels((timed("a", "w"),)))
    assert load_labels(tmp_path / name) == labels
