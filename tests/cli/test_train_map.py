import numpy as np
import pytest

from hmmkit import decode
from hmmkit.adaptation.map import train_map
from hmmkit.adaptation.prior import read_prior
from hmmkit.formats.load_features import load_features
from hmmkit.model.model import read_model
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.settings import Training
from hmmkit.training.statistics_file import read_statistics
from hmmkit.training.trainer import train_bw
from tests import toy


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("adaptation")
    run("featurize", toy.tune_corpus(folder, [*toy.TUNES] * 12), "-o", folder / "all.feats")
    run("init-linear", folder / "all.feats", "--states", 3, "-o", folder / "seed.hmm")
    return folder


@pytest.fixture
def adapt(folder, run, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda options, code=0: run("train-map", "seed.hmm", *options.split(), code=code)


def test_a_tied_prior_acts_as_its_tau(adapt, run):
    run("prior", "seed.hmm", "all.feats", "--by", "speaker", "-o", "speakers.prior")
    adapt("corpus.tsv --where speaker=s0 --prior speakers.prior --segmental -o prior.hmm")
    tau = read_prior("speakers.prior").facts["tau"]
    adapt(f"all.feats --where speaker=s0 --tau {tau} --segmental -o tau.hmm")
    seed, by_prior, by_tau = (read_model(f"{name}.hmm").outputs.means for name in ("seed", "prior", "tau"))
    assert np.allclose(by_prior, by_tau) and not np.allclose(by_prior, seed)


def test_statistics_grow_in_one_file_and_a_refusal_writes_nothing(adapt, folder):
    adapt("all.feats --where speaker=s0 --save-stats anna.stats -o anna.hmm")
    more = "all.feats --where speaker=s1 --stats anna.stats --save-stats anna.stats"
    adapt(f"{more} -o anna.hmm")
    assert "anna.stats: already counts corpus3" in adapt(f"{more} -o twice.hmm", code=1).stderr
    assert read_statistics("anna.stats").statistics.utterances == 24 and not (folder / "twice.hmm").exists()
    adapt("all.feats --where speaker=s0,s1 -o once.hmm")
    seed, steps, once = (read_model(f"{name}.hmm").outputs.means for name in ("seed", "anna", "once"))
    assert np.abs(steps - once).mean() < 0.5 * np.abs(seed - once).mean()


def test_bare_audio_is_enough_without_supervision(adapt):
    adapt("corpus0.wav corpus1.wav --unsupervised --loop -o self.hmm")
    model = read_model("self.hmm")
    heard = {unit.phone for unit, hmm in model.hmm_set.hmms.items() if model.occupancy[hmm.senones[0]]}
    assert heard - {model.hmm_set.silence} == {"rise", "fall"}


def test_fmllr_comes_first_and_threads_change_no_byte(adapt, folder):
    for jobs in (1, 2):
        adapt(f"all.feats --fmllr -j {jobs} -o {jobs}.hmm")
    model = read_model("1.hmm")
    assert [step["command"] for step in model.history[-2:]] == ["fmllr", "train-map"] and model.projection
    assert (folder / "1.hmm").read_bytes() == (folder / "2.hmm").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tau 3 --prior p.prior", "not both"),
        ("--tau -1", "--tau"),
        ("--loop", "without --unsupervised"),
        ("--unsupervised -l a.labels", "not both"),
        ("--fmllr --save-stats a.stats", "--fmllr --iterations 0"),
        ("--save-stats out.hmm", "the same file"),
        ("--update mean", "did you mean 'means'"),
    ],
)
def test_wrong_calls(adapt, options, message):
    assert message in adapt(f"all.feats {options} -o out.hmm", code=2).stderr


def test_all_bad_files_are_named_at_once(adapt):
    message = adapt(
        "all.feats --prior seed.hmm --stats none.stats --save-stats no/a.stats -o out.hmm", code=1
    ).stderr
    assert "3 problems" in message and "is a model, not a prior" in message and "none.stats" in message


def error_rate(pairs):
    wrong = [
        found.words != said.words
        for model, test in pairs
        for found, said in zip(decode(model, test).transcripts, test.utterances, strict=True)
    ]
    return 100 * np.mean(wrong)


def test_pdf_smoothing_keeps_eight_components_from_collapsing(data, run, tmp_path):
    archive, table = tmp_path / "digits.feats", data / "korean-digits" / "corpus.tsv"
    levelled = ("--set", "loud_range=20", "--set", "spectral_floor=30", "--set", "energy_floor=30")
    run("featurize", table, *levelled, "-o", archive)

    def error(floor, smoothing):
        pairs = []
        for speaker in range(1, 9):
            own, test = (
                load_features(archive, where=[f"speaker=s{speaker}", f"repetition{sign}0,1,2"])
                for sign in ("=", "!=")
            )
            single = train_bw(
                init_linear(own, Structure(states=8, variance_floor=floor)), own, Training(iterations=3)
            )
            pairs.append(
                (train_bw(single, own, Training(iterations=2, mixtures=8, pdf_smoothing=smoothing)), test)
            )
        return error_rate(pairs)

    assert error(0.7, 3) < 3
    assert error(0.01, 0) > 5 * error(
        0.01, 3
    )  # with the usual floor, it is the smoothing that saves the model


def test_one_recording_of_each_digit_adapts_to_a_new_speaker(data, run, tmp_path):
    rows = [
        f"{path}\t{path.name[0]}\t{path.stem.split('_')[1]}\t{path.stem[-1]}\n"
        for path in sorted((data / "fsdd" / "recordings").glob("*_?.wav"))
    ]
    (tmp_path / "fsdd.tsv").write_text("".join(["audio\ttext\tspeaker\trepetition\n", *rows]))
    run(
        "featurize",
        tmp_path / "fsdd.tsv",
        "--set",
        "normalise=none",
        "-o",
        archive := tmp_path / "fsdd.feats",
    )
    before, after = [], []
    for speaker in sorted({row.split("\t")[2] for row in rows}):
        others, own, test = (
            load_features(archive, where=where.split())
            for where in (
                f"speaker!={speaker}",
                f"speaker={speaker} repetition=0",
                f"speaker={speaker} repetition!=0",
            )
        )
        seed = train_bw(init_linear(others), others, Training(iterations=3))
        before.append((seed, test))
        after.append((train_map(seed, own), test))
    assert error_rate(after) < min(4.5, error_rate(before) / 2)
