"""Kaldi's and Sphinx's corpora, by those tools' own rules, and feature files under any name."""

import io
import os
import re
import struct
import wave
from pathlib import Path

import numpy as np
import pytest

from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.kaldi import write_kaldi
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_features import load_features
from hmmkit.frontend.audio import read_audio
from tests.media import SWEEP, saved

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def table(files, more=""):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
    rows = [f"u{number}\t{name}\t{more}\n" for number, name in enumerate(files)]
    Path("t.tsv").write_text("id\taudio\tstart\n" + "".join(rows))
    return "t.tsv"


def kaldi_folder(**files):
    Path("data").mkdir(exist_ok=True)
    for name, text in {"wav.scp": "a a.wav\nb b.wav\n", **files}.items():
        Path("data", name).write_text(text)
    return "data"


def test_an_export_lists_only_what_kaldi_reads(run):
    wav = saved("WAV")
    files = {
        "plain.wav": wav,
        "a.flac": saved("FLAC"),
        "flac.wav": saved("FLAC"),
        "stereo.wav": saved("WAV", samples=np.c_[1.5 * SWEEP, 0.5 * SWEEP]),
        "piped.wav": wav[:40] + bytes(4) + wav[44:],
    }
    run("convert", table(files, "0.25"), "--to", "kaldi", "-o", "data")
    paths = dict(line.split() for line in Path("data/wav.scp").read_text().splitlines())
    assert sorted(paths) == sorted(Path(name).stem for name in files)
    assert paths["plain"] == str(Path("plain.wav").absolute())
    for path in paths.values():
        with wave.open(path) as file:
            assert file.getparams()[:4] == (1, 2, 16000, 16000)
        np.testing.assert_allclose(read_audio(path)[0], SWEEP, atol=1e-4)
    assert {line.split(None, 2)[2] for line in Path("data/segments").read_text().splitlines()} == {"0.25 1.0"}


def test_an_export_never_replaces_its_source(run):
    run("convert", table({"data/wav/a.wav": (deep := saved("WAV", "PCM_24"))}), "--to", "kaldi", "-o", "data")
    assert Path("data/wav/a.wav").read_bytes() == deep
    assert read_corpus("data")[0].audio.name == "a_.wav"


def test_an_export_replaces_only_its_own_copies(run):
    table({"data/wav/a.wav": (other := saved("WAV", rate=8000))})
    table({"a.flac": saved("FLAC")})
    for _ in range(2):
        run("convert", "t.tsv", "--to", "kaldi", "-o", "data")
    assert Path("data/wav/a.wav").read_bytes() == other
    assert sorted(path.name for path in Path("data/wav").iterdir()) == ["a.wav", "a_.wav"]


def test_exports_warn_of_what_their_tools_would_refuse(run):
    table({"a b.flac": saved("FLAC"), "c.wav": saved("WAV", rate=8000), "d.wav": b"no sound"})
    log = run("convert", "t.tsv", "--to", "kaldi", "-o", "data").stderr
    assert "d.wav, which cannot be read" in log and "at 8000, 16000 Hz" in log
    log = run("convert", "t.tsv", "-o", "x.fileids").stderr
    assert "may not read a b.flac;" in log and "one extension" in log and "with spaces: a b" in log
    Path("t.tsv").write_text("audio\tspeaker\tsex\nc.wav\tc\tF\nd.wav\td\t\n")
    assert "m or f for d too" in run("convert", "t.tsv", "--to", "kaldi", "-o", "data").stderr
    assert not Path("data/spk2gender").exists()


def exported(*rows):
    """The lines of each file, for rows of id, speaker, text and the recording's name."""
    for *_, name in rows:
        Path(name).write_bytes(saved("WAV"))
    corpus = [Utterance(id, Path(name), text, columns={"speaker": who}) for id, who, text, name in rows]
    write_kaldi(Path("data"), corpus)
    return {
        file.name: file.read_text("utf-8").splitlines()
        for file in Path("data").glob("[stuw]*")
        if file.is_file()
    }


@pytest.mark.parametrize("speakers", [("s1", "s10"), ("s1", "s1-b"), ("a", "a,b", "é", "B"), ("#0", "<s>x")])
def test_kaldi_s_ids_sort_as_their_speakers_do(speakers):
    files = exported(*((f"{who}_{n}", who, "<s> go.</s>", "a.wav") for who in speakers for n in (1, 2)))
    pairs = [line.split() for line in files["utt2spk"]]
    assert pairs == sorted(pairs) == sorted(pairs, key=lambda pair: pair[::-1])
    assert [[id, line.split()[0]] for line in files["spk2utt"] for id in line.split()[1:]] == pairs
    assert files["text"] == [f"{id} go." for id, _ in pairs] and len(files["spk2utt"]) == len(speakers)
    assert not re.search(r"<s>|#0\b", " ".join(files["text"]))


@pytest.mark.parametrize(
    ("text", "cause"), [("a #0", "no '#0'"), ("a\x7f", "no '.x7f'"), (None, "v have none")]
)
def test_a_text_that_kaldi_would_refuse_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        exported(("u", "s", "go", "a.wav"), ("v", "s", text, "a.wav"))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
@pytest.mark.parametrize("name", ["x.wav |", "a|b.wav", "all:123", "$(id).wav", "a\nb.wav", "a.wav "])
def test_a_recording_s_name_is_never_a_command(name):
    [line] = exported(("u", "s", "go", name))["wav.scp"]
    assert re.fullmatch(r"\w+\.wav", Path(line.split(maxsplit=1)[1]).name)
    np.testing.assert_allclose(read_audio(read_corpus("data")[0].audio)[0], SWEEP, atol=1e-4)


def test_kaldi_s_channels_count_from_0_and_no_recording_is_dropped_in_silence(caplog):
    folder = kaldi_folder(segments="a1 a 0 1 0\na2 a 0 -1 1\n", spk2utt="ann a1\n")
    assert [(u.channel, u.speaker) for u in read_corpus(folder)] == [(1, "ann"), (2, None)]
    assert "has no line for b" in caplog.text and "no speaker for a2" in caplog.text


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"segments": ""}, "segments: is empty"),
        ({"segments": "a1 a 0 1 A\n"}, "the channel 'A'"),
        ({"wav.scp": "a all.wavs:1234\n"}, "no audio file of its own"),
    ],
)
def test_kaldi_folders_that_are_refused(files, cause):
    with pytest.raises(InputError, match=cause):
        read_corpus(kaldi_folder(**files))


def test_sphinx_transcripts_without_a_recording_are_listed(caplog):
    table({"a.SPH": saved("NIST"), "x.fileids": b"a\n", "x.transcription": b"no (b)\nyes (a)\n"})
    assert [(u.audio.exists(), u.text) for u in read_corpus("x.fileids")] == [(True, "yes")]
    assert "left out b," in caplog.text


def test_htk_features_may_have_any_name_but_numpys(run):
    np.save(array := io.BytesIO(), frames := np.arange(600, dtype=np.float32).reshape(200, 3))
    htk = struct.pack(">iiHH", 200, 100_000, 12, 9) + frames.astype(">f4").tobytes()
    table({"a.NPY": array.getvalue(), "b": htk, "c.wav": htk, "d.npy": htk, "e.htk": array.getvalue()})
    for name in ("a.NPY", "b", "c.wav"):
        np.testing.assert_array_equal(load_features(name).frames(0), frames)
    for name, cure in (("d.npy", "not a NumPy array.* rename it"), ("e.htk", "as HTK's.* name it .npy")):
        with pytest.raises(InputError, match=cure):
            load_features(name)
    Path("t.tsv").write_text("audio\tstart\tend\nb\t1\t1500\n")
    with pytest.raises(InputError, match="ends at 1500 s, but b has only 2 s"):
        load_features("t.tsv")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("raw_mfcc.1.ark", b"utt \0BFM \4\1\0\0\0\4\1\0\0\0" + bytes(4), "Kaldi's or"),
        ("text.ark", b"utt [\n 1 2 ]\n", "Kaldi's or"),
        ("a.mfc", struct.pack("<i", 26) + bytes(104), "Sphinx's features"),
        ("b.mfc", struct.pack(">i", 26) + bytes(104), "Sphinx's features"),
    ],
)
def test_other_features_are_named(name, content, cause):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_features(name)
