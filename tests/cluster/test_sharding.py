"""Shards add up to the whole, and any that do not belong are refused by name."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from hmmkit.data.features import read_features
from hmmkit.model.model import read_model
from hmmkit.training import runner
from hmmkit.training.statistics_file import read_statistics
from tests.cluster.processes import assert_same_model, words
from tests.cluster.steps import STEPS


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch, tunes):
    monkeypatch.chdir(tmp_path)
    for name in ("all.feats", "0.hmm"):
        shutil.copy(tunes / name, name)


@pytest.fixture
def shards(run):
    """Run a command for each shard, and name the files."""

    def each(*command, count=3, name="{}.stats"):
        for index in range(1, count + 1):
            run(*command, "--shard", f"{index}/{count}", "-o", name.format(index))
        return [name.format(index) for index in range(1, count + 1)]

    return each


def same_bytes(path, other):
    return Path(path).read_bytes() == Path(other).read_bytes()


@pytest.mark.parametrize(("trainer", "counting"), [("train-bw", ()), ("train-skm", ("--segmental",))])
def test_a_round_is_an_iteration(run, shards, trainer, counting):
    run(trainer, "0.hmm", "all.feats", "--iterations", 1, "--update", "means,transitions", "-o", "local.hmm")
    files = shards("accumulate", "0.hmm", "all.feats", *counting)
    run("update", "0.hmm", *files, "--update", "means,transitions", "-o", "1.hmm")
    assert_same_model("1.hmm", "local.hmm", 1e-9)
    run("merge", *reversed(files), "-o", "sum.stats")
    run("update", "0.hmm", "sum.stats", "--update", "means,transitions", "-o", "again.hmm")
    assert same_bytes("1.hmm", "again.hmm")
    total = read_statistics("sum.stats").statistics
    assert total.frames == read_features("all.feats").lengths.sum() == round(total.sums["count"].sum())


def test_mixtures_are_split_after_the_update(run, shards):
    run("train-bw", "0.hmm", "all.feats", "--iterations", 1, "--mixtures", 2, "-o", "local.hmm")
    run("update", "0.hmm", *shards("accumulate", "0.hmm", "all.feats"), "--mixtures", 2, "-o", "1.hmm")
    run("update", "1.hmm", *shards("accumulate", "1.hmm", "all.feats"), "-o", "2.hmm")
    assert_same_model("2.hmm", "local.hmm")


@pytest.mark.parametrize(
    "settings",
    [
        "--iterations 0 --mixtures 2",
        "--iterations 2 --mixtures 3 --pdf-smoothing 5 --variance-floor 0.3 --frames-per-component 150",
        "--mixtures 2 --tolerance 0.2 --smooth covariance",
    ],
)
def test_a_schedule_of_rounds_is_train_bw(run, shards, settings):
    run("train-bw", "0.hmm", "all.feats", *settings.split(), "-o", "local.hmm")
    update = ("--schedule", *settings.split(), "-o", "1.hmm")
    verdict = run("update", "0.hmm", *update).stdout
    while verdict == "more\n":
        verdict = run("update", "1.hmm", *shards("accumulate", "1.hmm", "all.feats", count=2), *update).stdout
    assert_same_model("1.hmm", "local.hmm")
    ours, local = read_model("1.hmm").history, read_model("local.hmm").history
    assert len(ours) == len(local) and len(ours[-1]["curve"]) == len(local[-1]["curve"])


def test_map_keeps_its_seed_over_rounds(run, shards):
    speech = ("all.feats", "--where", "speaker=s1")
    run("train-map", "0.hmm", *speech, "--tau", 40, "--iterations", 2, "-o", "local.hmm")
    run("update", "0.hmm", *shards("accumulate", "0.hmm", *speech), "--tau", 40, "-o", "1.hmm")
    second = ("update", "1.hmm", *shards("accumulate", "1.hmm", *speech), "--tau", 40, "-o", "2.hmm")
    assert "would now count twice" in run(*second, code=2).stderr
    assert "local.hmm: is not the seed" in run(*second, "--prior", "local.hmm", code=1).stderr
    run(*second, "--prior", "0.hmm")
    assert_same_model("2.hmm", "local.hmm")


def test_a_random_seed_is_not_taken_for_a_seed_model(run):
    features = read_features("all.feats").fingerprint
    read_model("0.hmm").after("train", seed=0, features=features).save("trained.hmm")
    run("accumulate", "trained.hmm", "all.feats", "-o", "a.stats")
    run("update", "trained.hmm", "a.stats", "--tau", 40, "-o", "1.hmm")


def test_map_under_an_estimated_prior(run, shards):
    run("prior", "0.hmm", "all.feats", "--by", "speaker", "-o", "s.prior")
    for before, after in ("01", "12"):
        files = shards("accumulate", f"{before}.hmm", "all.feats", "--where", "speaker=s1")
        run("update", f"{before}.hmm", *files, "--prior", "s.prior", "-o", f"{after}.hmm")
    speech = ("all.feats", "--where", "speaker=s1")
    run("train-map", "0.hmm", *speech, "--prior", "s.prior", "--iterations", 2, "-o", "local.hmm")
    assert_same_model("2.hmm", "local.hmm")


@pytest.mark.parametrize("method", ["ct", "sct", "map"])
def test_corrective_rounds(run, shards, method):
    model, settings, once = "0.hmm", ("--margin", 1e5, "--tau", 50, "--nbest", 2), ("--adaptations", 1)
    if method != "map":
        model, settings, once = "d.hmm", ("--delta", 5, "--beta", 0.5), ()
        run("vq", "all.feats", "--size", 8, "-o", "vq.codebook")
        run("init-linear", "all.feats", "--states", 3, "--codebook", "vq.codebook", "-o", model)
    speech = ("all.feats", "--where", "text=rise,fall,hill", "--method", method, *settings)
    run("correct", model, *speech, *once, "--iterations", 2, "--keep", "last", "-o", "local.hmm")
    run("update", model, *shards("accumulate", model, *speech, count=20), "-o", "1.hmm")  # some are empty
    run("update", "1.hmm", *shards("accumulate", "1.hmm", *speech), "-o", "2.hmm")
    assert read_model("2.hmm").history[-1]["curve"][0]["adjustments"] > 0
    assert_same_model("2.hmm", "local.hmm")


def test_shards_may_be_empty_or_untranscribed(run, shards):
    Path("some.txt").write_text("corpus0\trise\ncorpus1\tfall\n")
    speech = ("all.feats", "--where", "id=corpus0,corpus1,corpus2", "-l", "some.txt")
    run("train-bw", "0.hmm", *speech, "--iterations", 1, "-o", "local.hmm")
    result = run("update", "0.hmm", *shards("accumulate", "0.hmm", *speech, count=5), "-o", "1.hmm")
    assert "skipped 1 (corpus2): no transcript" in result.stderr
    assert_same_model("1.hmm", "local.hmm")


def test_features_and_labels_merge_to_the_same_bytes(run, shards, tunes):
    run("featurize", tunes / "corpus.tsv", "-o", "whole.feats")
    run(
        "merge",
        *sorted(shards("featurize", tunes / "corpus.tsv", count=11, name="{}.feats")),
        "-o",
        "m.feats",
    )
    assert same_bytes("m.feats", "whole.feats")
    for command in (("align", "0.hmm", "all.feats"), ("decode", "0.hmm", "all.feats", "--loop")):
        run(*command, "-o", "whole.labels")
        run("merge", *reversed(shards(*command, name="{}.labels")), "-o", "m.labels")
        assert same_bytes("m.labels", "whole.labels")


def test_an_archive_gives_its_shard_to_its_statistics(run, shards, tunes):
    for name in shards("featurize", tunes / "corpus.tsv", count=2, name="{}.feats"):
        run("accumulate", "0.hmm", name, "-o", name.replace("feats", "stats"))
    assert "shard 2/2 is missing" in run("update", "0.hmm", "1.stats", "-o", "1.hmm", code=1).stderr
    run("update", "0.hmm", "1.stats", "2.stats", "-o", "1.hmm")
    run("train-bw", "0.hmm", "2.feats", "1.feats", "--iterations", 1, "-o", "local.hmm")
    assert_same_model("1.hmm", "local.hmm")
    run("accumulate", "0.hmm", "2.feats", "--where", "speaker=s0", "-o", "2.stats")
    assert "other utterances" in run("update", "0.hmm", "1.stats", "2.stats", "-o", "1.hmm", code=1).stderr


@pytest.mark.parametrize(
    ("third", "message"),
    [
        ("0.hmm all.feats --shard 2/3", "shard 2/3 is repeated"),
        ("0.hmm all.feats --shard 2/3", "shard 3/3 is missing"),
        ("0.hmm all.feats --shard 3/4", "odd.stats: is shard 3/4"),
        ("0.hmm all.feats", "odd.stats: is not a shard"),
        ("other.hmm all.feats --shard 3/3", "odd.stats: was accumulated with another model"),
        ("0.hmm all.feats --shard 3/3 --segmental", "odd.stats: has other settings"),
        ("0.hmm all.feats --shard 3/3 --method map", "odd.stats: has other settings"),
        ("0.hmm all.feats --shard 3/3 --where speaker=s0", "odd.stats: is a shard of other utterances"),
    ],
)
def test_statistics_that_do_not_belong_are_refused(run, shards, third, message):
    run("train-bw", "0.hmm", "all.feats", "--iterations", 1, "-o", "other.hmm")
    files = ["odd.stats", *shards("accumulate", "0.hmm", "all.feats")[:2]]
    run("accumulate", *third.split(), "-o", "odd.stats")
    for command in (("update", "0.hmm"), ("merge",)):
        assert message in run(*command, *files, "-o", "out", code=1).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("suffix", ["feats", "labels"])
def test_features_and_labels_that_do_not_belong_are_refused(run, shards, tunes, suffix):
    command = ("featurize", tunes / "corpus.tsv") if suffix == "feats" else ("decode", "0.hmm", "all.feats")
    one, two, three = shards(*command, name="{}." + suffix)
    assert "shards 2/3, 3/3 are missing" in run("merge", one, "-o", "out", code=1).stderr
    assert "shard 2/3 is repeated" in run("merge", one, two, two, three, "-o", "out", code=1).stderr
    assert "0.hmm: is a model" in run("merge", one, two, "0.hmm", "-o", "out", code=1).stderr
    run(*command, "--where", "speaker=s0", "--shard", "3/3", "-o", three)
    result = run("merge", three, one, two, "-o", "out", code=1)
    assert f"{three}: is a shard of other utterances" in result.stderr


def test_whole_passes_add_unless_they_count_the_same_speech(run, shards):
    run("accumulate", "0.hmm", "all.feats", "--where", "speaker=s0", "-o", "a.stats")
    run("accumulate", "0.hmm", "all.feats", "--where", "speaker!=s0", "-o", "b.stats")
    run("merge", "a.stats", "b.stats", "-o", "sum.stats")
    assert read_statistics("sum.stats").statistics.utterances == 54
    run("merge", *shards("accumulate", "0.hmm", "all.feats", "--where", "speaker=s0"), "-o", "c.stats")
    assert "c.stats: is repeated: a.stats" in run("merge", "a.stats", "c.stats", "-o", "out", code=1).stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("update 0.hmm", "give the .stats files"),
        ("update 0.hmm a.stats --iterations 3", "--iterations cannot be used without --schedule"),
        ("update 0.hmm a.stats --tau 3 --mixtures 2", "--mixtures cannot be used in a MAP update"),
        ("accumulate 0.hmm all.feats --beta 2", "--beta cannot be used without --method"),
    ],
)
def test_options_that_would_do_nothing_are_refused(run, call, message):
    run("accumulate", "0.hmm", "all.feats", "-o", "a.stats")
    assert message in run(*call.split(), "-o", "out", code=2).stderr


def test_a_long_corpus_is_counted_in_stretches(run, monkeypatch):
    run("train-bw", "0.hmm", "all.feats", "--iterations", 2, "-o", "whole.hmm")
    sizes, aligner = [], runner.Aligner
    monkeypatch.setattr(runner, "KEPT_FRAMES", 1000)
    monkeypatch.setattr(runner, "PART_FRAMES", 1000)
    monkeypatch.setattr(
        runner, "Aligner", lambda own, **k: sizes.append(own.features.lengths.sum()) or aligner(own, **k)
    )
    run("train-bw", "0.hmm", "all.feats", "--iterations", 2, "-o", "1.hmm")
    assert np.max(sizes) < 1200
    assert_same_model("1.hmm", "whole.hmm", 1e-9)


@pytest.mark.parametrize("step", STEPS)
def test_every_step_takes_a_long_corpus_in_parts(run, tunes, tmp_path, monkeypatch, step):
    monkeypatch.chdir(tunes)
    run(*step.split(), "-o", tmp_path / "whole")
    monkeypatch.setattr(runner, "KEPT_FRAMES", 1000)
    monkeypatch.setattr(runner, "PART_FRAMES", 1000)
    run(*step.split(), "-o", tmp_path / "parts")
    assert_same_model(tmp_path / "parts", tmp_path / "whole", 1e-4)


def test_an4_in_shards(run, shards, an4, data):
    model = an4 / "0.hmm"
    for split in ((), ("--mixtures", 2), (), ()):
        files = shards("accumulate", model, an4 / "all.feats", "--where", "split!=test")
        run("update", model, *files, *split, "-o", model := "1.hmm")
    assert_same_model(model, an4 / "1.hmm")
    task = (an4 / "all.feats", "--where", "split=test", "--lm", data / "an4/etc/an4.lm")
    run("merge", *shards("decode", model, *task, name="{}.labels"), "-o", "m.labels")
    assert words("m.labels") == words(an4 / "1.labels")
