"""Against files that HTK 3.4.1 wrote."""

import re

import numpy as np
import pytest

from hmmkit.data.features import read_features
from hmmkit.data.label_ids import labels_for
from hmmkit.formats.htk.features import as_kind, format_parameters, read_parameters
from hmmkit.formats.htk.mmf import read_mmf
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_model import load_model


@pytest.fixture(scope="module")
def htk(data):
    return data / "htk-reference"


def table(path, script, audio):
    """The recordings of one of HTK's script files, under its ids."""
    names = [line.removesuffix(".mfc") for line in script.read_text().split()]
    path.write_text("id\taudio\n" + "".join(f"{name}\t{audio(name[4:])}\n" for name in names))
    return path


@pytest.fixture(scope="module")
def digits(htk, data, run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    for name in ("test", "herest"):
        rows = table(
            folder / "t.tsv", htk / f"digits/{name}.scp", lambda n: data / f"fsdd/recordings/{n}.wav"
        )
        run("featurize", rows, "-c", htk / "digits/hcopy.cfg", "-o", folder / f"{name}.feats")
    return folder


@pytest.fixture(scope="module")
def tied(htk, run, tmp_path_factory):
    model, folder = tmp_path_factory.mktemp("tied") / "tied.hmm", htk / "triphones"
    options = ["--tied-list", folder / "tiedlist", "--lexicon", folder / "dict", "-c", folder / "hcopy.cfg"]
    run("convert", folder / "tied.mmf", *options, "-o", model)
    return model


def an4_table(tmp_path, script, data):
    return table(tmp_path / "an4.tsv", script, lambda name: next(data.glob(f"an4/wav/*/*/{name}.*")))


def paired(ours, theirs):
    ours = load_labels(ours).best()
    theirs = labels_for(load_labels(theirs), ours).best()
    assert ours.keys() == theirs.keys()
    return [(ours[name], theirs[name]) for name in ours]


@pytest.mark.parametrize("mmf", ["digits.mmf", "digits.bin.mmf"])
def test_digits_give_hvites_words_and_scores(htk, digits, run, tmp_path, mmf):
    grammar, output = htk / "digits/net.slf", tmp_path / "hyp.labels"
    run("decode", htk / "digits" / mmf, digits / "test.feats", "--grammar", grammar, "-o", output)
    pairs = paired(output, htk / "digits/rec.mlf")
    assert len(pairs) == 300
    for ours, theirs in pairs:
        assert (ours.words, ours.score) == (theirs.words, pytest.approx(theirs.score, rel=1e-5))
    assert "4 of 300" in run("score", htk / "digits/ref.mlf", output).stdout


def test_triphones_give_hvites_words_times_and_scores(htk, data, tied, run, tmp_path):
    folder, output = htk / "triphones", tmp_path / "hyp.labels"
    options = ["--grammar", folder / "bigram.slf", "--lm-weight", 15, "--insertion-penalty", 0, "--beam", 250]
    run("decode", tied, an4_table(tmp_path, folder / "test.scp", data), *options, "-o", output)
    pairs = paired(output, folder / "rec.mlf")
    assert len(pairs) == 130
    # HVite's beam loses the best path of one sentence.
    [(ours, theirs)] = [(ours, theirs) for ours, theirs in pairs if ours.words != theirs.words]
    assert sum(s.score for s in ours.segments) > theirs.score
    for ours, theirs in (pair for pair in pairs if pair[0].words == pair[1].words):
        assert [s.end for s in ours.segments] == pytest.approx([s.end for s in theirs.segments], abs=0.011)
        assert sum(s.score for s in ours.segments) == pytest.approx(theirs.score, rel=1e-4)


def test_alignment_gives_hvites_phone_times(htk, data, tied, run, tmp_path):
    folder, output = htk / "triphones", tmp_path / "aligned.labels"
    run(
        "align", tied, an4_table(tmp_path, folder / "align.scp", data), "-l", folder / "ref.mlf", "-o", output
    )
    for ours, theirs in paired(output, folder / "align.mlf"):
        assert (ours.words, ours.score) == (theirs.words, pytest.approx(theirs.score, rel=1e-5))
        spoken = [(s.label, s.start, s.end) for s in theirs.level("phone")]
        assert [(s.label, s.start, s.end) for s in ours.level("phone")] == spoken


def test_one_pass_gives_herests_likelihood_and_parameters(htk, digits, run, tmp_path):
    folder, after = htk / "digits", tmp_path / "after.hmm"
    options = ["-l", folder / "herest.mlf", "--iterations", 1, "-o", after]
    log = run("train-bw", folder / "herest_before.mmf", digits / "herest.feats", *options).stderr
    assert any(abs(float(number) + 71.65943) < 1e-3 for number in re.findall(r"-\d+\.\d+", log))
    run("convert", after, "-o", tmp_path / "after.mmf")
    ours, theirs = read_mmf([tmp_path / "after.mmf"]), read_mmf([folder / "herest_after.mmf"])
    assert ours.hmms.keys() == theirs.hmms.keys()
    np.testing.assert_allclose(ours.floors[0], theirs.floors[0])
    for name, hmm in theirs.hmms.items():
        np.testing.assert_allclose(ours.hmms[name].transitions, hmm.transitions, atol=1e-4)
        for mine, state in zip(ours.hmms[name].states, hmm.states, strict=True):
            for a, b in zip(mine, state, strict=True):
                assert a.weight == pytest.approx(b.weight, abs=1e-3)
                assert np.abs((a.mean - b.mean) / np.sqrt(b.variance)).max() < 2e-3
                np.testing.assert_allclose(a.variance, b.variance, rtol=5e-3)


def test_tying_survives_export(htk, tied, run, tmp_path):
    run("convert", tied, "-o", tmp_path / "again.mmf")
    before, after = load_model(tied), load_model(tmp_path / "again.mmf")
    assert len((tmp_path / "again.mmf.list").read_text().splitlines()) == len(before.hmm_set.hmms) == 310
    assert after.outputs.senones == before.outputs.senones
    assert len(after.hmm_set.topologies) == len(before.hmm_set.topologies)
    assert (after.front_end, after.lexicon.to_dict()) == (before.front_end, before.lexicon.to_dict())


@pytest.mark.parametrize(("form", "error"), [("k", 0), ("c", 2e-3), ("c_k", 2e-3)])
def test_compressed_and_checksummed_features(htk, form, error):
    plain = read_parameters(htk / "features/0_george_0.mfcc_0_d_a.htk")
    stored = read_parameters(htk / f"features/0_george_0.mfcc_0_d_a_{form}.htk")
    assert (stored.frames.shape, stored.frame_shift, stored.kind) == ((28, 39), 0.01, "MFCC_0_D_A")
    assert np.abs(stored.frames - plain.frames).max() <= error


def test_features_are_written_as_hcopy_writes_them(htk):
    path = htk / "features/0_george_0.mfcc_0_d_a.htk"
    assert format_parameters(*read_parameters(path)) == path.read_bytes()
    theirs = (htk / "features/0_george_0.mfcc_0_d_a_c_k.htk").read_bytes()
    ours = format_parameters(*read_parameters(path), compress=True)
    assert (ours[:12], len(ours)) == (theirs[:12], len(theirs))


def test_statics_gain_htks_deltas(htk):
    whole = read_parameters(htk / "features/an251-fash-b.mfcc_e_d_a.htk")
    grown = as_kind(whole._replace(frames=whole.frames[:, :13], kind="MFCC_E"), "MFCC_E_D_A")
    np.testing.assert_allclose(grown.frames, whole.frames, atol=1e-5)


def test_htks_files_are_decoded_directly(htk, run, tmp_path):
    files = [htk / f"features/{name}.mfcc_0_d_a.htk" for name in ("0_george_0", "3_jackson_1", "7_theo_2")]
    (tmp_path / "test.scp").write_text("".join(f'"{file}"\n' for file in files))
    run("convert", tmp_path / "test.scp", "-o", tmp_path / "test.feats")
    assert read_features(tmp_path / "test.feats").lengths.tolist() == [28, 45, 23]
    for given in (files, [tmp_path / "test.scp"], [tmp_path / "test.feats"]):
        assert run("decode", htk / "digits/digits.mmf", *given).stdout.split()[1::2] == [
            "zero",
            "three",
            "seven",
        ]
    wrong = run("decode", htk / "digits/digits.mmf", htk / "features/7_theo_2.mfcc_e_d_a.htk", code=1)
    assert "MFCC_E_D_A, not MFCC_0_D_A" in wrong.stderr


@pytest.mark.parametrize("files", [("ref.mlf", "rec.mlf"), ("ref.trn", "hyp.trn")])
def test_scores_equal_hresults_and_sclite(htk, run, files):
    printed = run("score", *(htk / "triphones" / name for name in files)).stdout
    assert "68 of 773" in printed and "substitutions 49, deletions 5, insertions 14" in printed
