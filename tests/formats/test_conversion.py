"""Feature files, lists and folders of other tools, and the `convert` command."""

import re
import struct

import numpy as np
import pytest

from hmmkit.errors import InputError
from hmmkit.failures import FailureKind
from hmmkit.formats.htk.features import format_parameters, read_parameters
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_features import load_features
from tests.fuzzing import survives

FRAMES = np.arange(12, dtype=np.float32).reshape(4, 3) ** 2


def htk_file(path, order=">"):
    path.write_bytes(struct.pack(order + "iihh", 4, 50_000, 12, 9) + FRAMES.astype(order + "f4").tobytes())
    return path


def gestures(folder, rng, count):
    """A folder for each of two movements of a pen, with an array for each time it was made."""
    for name, direction in (("left", -1), ("right", 1)):
        (folder / name).mkdir(parents=True)
        for take in range(count):
            angles = direction * np.linspace(0, 5, rng.integers(20, 40))
            path = np.stack([np.cos(angles), np.sin(angles)], 1)
            np.save(folder / name / f"{take}.npy", path + 0.1 * rng.normal(size=path.shape))
    return folder


def test_any_sequence_can_be_modelled(run, tmp_path):
    rng = np.random.default_rng(0)
    train, test = gestures(tmp_path / "train", rng, 6), gestures(tmp_path / "test", rng, 3)
    run("init-linear", train, "--states", 5, "-o", tmp_path / "0.hmm")
    run("train-bw", tmp_path / "0.hmm", train, "--iterations", 2, "-o", model := tmp_path / "1.hmm")
    expected = "".join(f"{name}/{take}\t{name}\n" for name in ("left", "right") for take in range(3))
    assert run("decode", model, test).stdout == expected
    for output in ("test.tsv", "test.npz", "test.feats"):
        run("convert", test, "-o", tmp_path / output)
        assert run("decode", model, tmp_path / output).stdout == expected
    np.testing.assert_allclose(np.load(tmp_path / "test.npz")["left/2"], np.load(test / "left/2.npy"), 1e-6)
    for form, given in (("npy", ""), ("htk", "corpus.tsv")):
        run("convert", tmp_path / "test.feats", "--to", form, "-o", tmp_path / form)
        assert run("decode", model, tmp_path / form / given).stdout == expected
    run("convert", test, "-o", tmp_path / "words.mlf")
    run("convert", tmp_path / "htk/files.scp", "-l", tmp_path / "words.mlf", "-o", tmp_path / "back.feats")
    assert [u.text for u in load_features(tmp_path / "back.feats").utterances] == ["left"] * 3 + ["right"] * 3


@pytest.mark.parametrize("order", "><")
def test_htk_features_are_known_by_content_in_either_byte_order(tmp_path, order):
    features = load_features(htk_file(tmp_path / "a.anything", order))
    assert (features.frames(0) == FRAMES).all()
    assert (features.front_end["frame_shift"], features.front_end["htk_kind"]) == (0.005, "USER")


def test_compression_keeps_a_constant_column_and_the_checksum_sees_a_change(tmp_path):
    frames = np.column_stack([FRAMES, np.full(4, 7, np.float32)])
    content = format_parameters(frames, 0.01, "USER", compress=True)
    (path := tmp_path / "a.htk").write_bytes(content)
    np.testing.assert_allclose(read_parameters(path).frames, frames, atol=2e-3)
    path.write_bytes(content[:-5] + bytes([content[-5] ^ 1]) + content[-4:])
    with pytest.raises(InputError, match="wrong checksum"):
        read_parameters(path)


def test_a_script_file_names_parts_of_files(tmp_path):
    htk_file(tmp_path / "a b.htk")
    (script := tmp_path / "x.scp").write_text('a b.htk\n"part.htk=a b.htk[1,2]"\ngone.htk\n')
    features = load_features(script)
    assert [u.id for u in features.utterances] == ["a b", "part", "gone"]
    assert (features.frames(1) == FRAMES[1:3]).all()
    assert features.failures["gone"].kind is FailureKind.MISSING_AUDIO


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}], object), "holds object"),
        (np.zeros((2, 3, 4)), "has the shape"),
        (np.zeros((2, 5)), "has 5 values .* the first has 3"),
        (np.full((2, 3), np.nan), "NaN"),
    ],
)
def test_bad_arrays_are_refused(run, tmp_path, array, message):
    np.save(tmp_path / "a.npy", np.asfortranarray(FRAMES))
    np.save(tmp_path / "b.npy", array)
    assert (load_features(tmp_path / "a.npy").frames(0) == FRAMES).all()
    assert re.search(message, run("convert", tmp_path, "-o", tmp_path / "x.feats", code=1).stderr)
    assert not (tmp_path / "x.feats").exists()


def test_a_header_cannot_claim_memory(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 3)}
        )
    (tmp_path / "a.htk").write_bytes(struct.pack(">iihh", 2**31 - 1, 100_000, 156, 6))
    for name, message in (("a.npy", "claims more than"), ("a.htk", "does not fit its size")):
        with pytest.raises(InputError, match=message):
            load_features(tmp_path / name)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "wav/anna").mkdir(parents=True)
    (tmp_path / "etc").mkdir()
    for name in ("long.flac", "short.wav"):
        (tmp_path / "wav/anna" / name).touch()
    rows = ["id,audio,text,speaker,start,end", "anna-1,wav/anna/long.flac,sí no,anna,0.5,1.25"]
    (tmp_path / "t.csv").write_text("\n".join([*rows, "anna-2,wav/anna/short.wav,,anna,,"]))
    return tmp_path / "t.csv"


def facts(path):
    return [(u.id, u.audio.resolve(), u.text, u.speaker, u.start or None, u.end) for u in read_corpus(path)]


def test_kaldi_folders_both_ways(run, table, tmp_path):
    folder = tmp_path / "data"
    assert "Kaldi needs its end" in run("convert", table, "--to", "kaldi", "-o", folder, code=1).stderr
    table.write_text(table.read_text() + "2")
    run("convert", table, "--to", "kaldi", "-o", folder)
    assert (folder / "segments").read_text() == "anna-1 long 0.5 1.25\nanna-2 short 0.0 2.0\n"
    assert (folder / "spk2utt").read_text() == "anna anna-1 anna-2\n"
    run("convert", folder, "-o", tmp_path / "back.tsv")
    assert facts(tmp_path / "back.tsv") == facts(table)


def test_sphinx_lists_both_ways(run, table, tmp_path):
    run("convert", table, "-o", fileids := tmp_path / "etc/x.fileids")
    assert fileids.read_text() == "anna/long 50 125 anna-1\nanna/short 0 -1 anna-2\n"
    assert fileids.with_suffix(".transcription").read_text() == "<s> sí no </s> (anna-1)\n<s> </s> (anna-2)\n"
    assert facts(fileids) == facts(table)


def test_an4_is_read_as_published(data):
    corpus = read_corpus(data / "an4/etc/an4_test.fileids")
    assert (len(corpus), sum(len(u.words) for u in corpus), corpus[0].speaker) == (130, 773, "fcaw")
    assert all(u.audio.exists() for u in corpus)


def test_lexicons_and_grammars(run, tmp_path):
    (tmp_path / "words").write_text("año a ñ o\n'em m\n")
    run("convert", tmp_path / "words", "-o", tmp_path / "dict")
    assert (tmp_path / "dict").read_text() == "\\'em\tm\na\\303\\261o\ta \\303\\261 o\n"
    run("convert", tmp_path / "dict", "-o", tmp_path / "back.lex")
    assert (tmp_path / "back.lex").read_text() == "'em\tm\naño\ta ñ o\n"
    (tmp_path / "grammar").write_text("( yes | no )")
    run("convert", tmp_path / "grammar", "-o", tmp_path / "net.slf")
    assert "W=yes" in (tmp_path / "net.slf").read_text()


def test_wrong_calls(run, table, tmp_path):
    (tmp_path / "hmmdefs").write_text('~h "a"\n<BeginHMM>\n')
    assert "HTK's model" in run("convert", tmp_path / "hmmdefs", "-o", tmp_path / "x.trn", code=1).stderr
    assert "--to" in run("convert", table, "-o", tmp_path / "x.what", code=2).stderr
    assert "no use for --binary" in run("convert", table, "--binary", "-o", tmp_path / "x.trn", code=2).stderr
    assert "hmmkit featurize" in run("convert", table, "-o", tmp_path / "x.npz", code=1).stderr
    assert "start and end of anna-1" in run("convert", table, "-o", tmp_path / "x.scp", code=1).stderr


def test_damaged_features_give_clean_errors(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES)
    np.savez_compressed(tmp_path / "a.npz", one=FRAMES, two=FRAMES)
    samples = [(suffix, (tmp_path / f"a{suffix}").read_bytes()) for suffix in (".npy", ".npz")]
    samples += [(".htk", format_parameters(FRAMES, 0.01, "USER", compress=small)) for small in (False, True)]
    for suffix, sample in samples:
        assert survives(load_features, sample, tmp_path, suffix, 80) > 25


def test_damaged_lists_give_clean_errors(tmp_path):
    htk_file(tmp_path / "a.htk")
    assert survives(load_features, 'a.htk\n"b.htk=a.htk[1,2]"\nc a.htk\n', tmp_path, ".scp", 80) > 5
    fileids, transcription = "s/a\ns/b 10 250 c\n", "<s> one </s> (a)\ntwo (c)\n"
    (tmp_path / "fuzzed.transcription").write_text(transcription)
    assert survives(read_corpus, fileids, tmp_path, ".fileids", 100) > 20
    (tmp_path / "fuzzed.fileids").write_text(fileids)
    assert survives(
        lambda p: read_corpus(p.with_suffix(".fileids")), transcription, tmp_path, ".transcription", 100
    )
