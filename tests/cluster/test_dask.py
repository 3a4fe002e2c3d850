"""A real Dask scheduler and workers, as processes on 127.0.0.1."""

import json
import logging
import os
import shutil
import signal
import socket
import subprocess

import pytest

from hmmkit.data.features import read_features
from hmmkit.model.model import read_model
from hmmkit.scheduler import connected
from tests.cluster import small_train
from tests.cluster.processes import PATIENCE, assert_same_model, hmmkit, python, read_until, wait_until, words
from tests.cluster.steps import STEPS
from tests.media import saved
from tests.tiny_whisper import forget_folders, write_encoder

distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")

# Dask would otherwise look for the machine's outward address.
DASK = """import distributed.comm.inproc as inproc; inproc.global_manager._ip = "127.0.0.1"
from distributed.cli.dask_{0} import main; main()"""
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self.processes:
            process.kill()
            process.wait()

    def start(self, *options):
        file = self.folder / "scheduler.json"
        self._spawn("scheduler", "--port", 0, "--scheduler-file", file, *options)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.add_worker(*options)
        return self

    def add_worker(self, *options):
        return self._spawn(
            "worker", self.address, "--nthreads", 1, "--no-nanny", "--local-directory", self.folder, *options
        )

    def _spawn(self, role, *arguments):
        process = python(
            "-c", DASK.format(role), *arguments, *LOCAL, cwd=self.folder, stderr=subprocess.DEVNULL
        )
        self.processes.append(process)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster.start()


def test_an4_on_workers(run, cluster, an4, data, tmp_path, monkeypatch):
    sent, submit = [], distributed.Client.submit

    def watched(client, work, first, *rest, **options):
        sent.append(len(first) if isinstance(first, bytes) else 0)
        return submit(client, work, first, *rest, **options)

    monkeypatch.setattr(distributed.Client, "submit", watched)
    call = ("train-bw", an4 / "0.hmm", an4 / "all.feats", "--where", "split!=test", "--iterations", 2)
    run(*call, "--mixtures", 2, "--scheduler", cluster.address, "-o", tmp_path / "1.hmm")
    assert 0 < sum(sent) < (an4 / "all.feats").stat().st_size / 20  # models go out, and no frames
    assert_same_model(tmp_path / "1.hmm", an4 / "1.hmm")
    task = ("--where", "split=test", "--lm", data / "an4/etc/an4.lm")
    run("decode", tmp_path / "1.hmm", an4 / "all.feats", *task, "-o", tmp_path / "1.labels")
    assert words(tmp_path / "1.labels") == words(an4 / "1.labels")


def test_tables_labels_and_discrete_models(run, cluster, tunes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("align", tunes / "0.hmm", tunes / "all.feats", "-o", "timed.labels")
    run("vq", tunes / "all.feats", "--size", 8, "-o", "vq.codebook")
    run("init-linear", tunes / "all.feats", "--states", 3, "--codebook", "vq.codebook", "-o", "d.hmm")
    run("semicontinuous", "d.hmm", tunes / "all.feats", "-o", "s.hmm")
    for call in (
        ("train-bw", "s.hmm", tunes / "all.feats", "--iterations", 2, "--smooth", "csm"),
        ("correct", "d.hmm", tunes / "all.feats", "--iterations", 1, "--delta", 5, "--keep", "last"),
        ("train-skm", "d.hmm", tunes / "corpus.tsv", "--iterations", 2),
        ("train-map", tunes / "0.hmm", tunes / "all.feats", "-l", "timed.labels", "--iterations", 2),
        ("accumulate", tunes / "0.hmm", tunes / "all.feats", "--method", "map", "--loop", "--margin", 1e4),
    ):
        run(*call, "-o", "local")
        run(*call, "--scheduler", cluster.address, "-o", "remote")
        assert_same_model("remote", "local")


@pytest.mark.parametrize("step", STEPS)
def test_every_step_runs_on_workers(run, cluster, tunes, tmp_path, monkeypatch, step):
    monkeypatch.chdir(tunes)
    run(*step.split(), "-o", tmp_path / "local")
    monkeypatch.setattr("hmmkit.training.runner.Aligner", None)  # so only the workers can align
    run(*step.split(), "--scheduler", cluster.address, "-o", tmp_path / "remote")
    assert_same_model(tmp_path / "remote", tmp_path / "local", 1e-4)


def test_train_runs_its_triphones_on_workers(run, cluster, small_model, tmp_path, monkeypatch):
    small_train.make_small(monkeypatch)
    monkeypatch.chdir(small_model.parent)
    for name in ("Aligner", "batched"):  # so only the workers can align, or count along an alignment
        monkeypatch.setattr(f"hmmkit.training.fixed_alignment.{name}", None)
    remotely = ("--scheduler", cluster.address, "--checkpoint", tmp_path / "progress")
    run(*small_train.CALL, *remotely, "-o", tmp_path / "remote")
    assert_same_model(tmp_path / "remote", small_model, 1e-2)


def test_two_pass_decoding_keeps_speakers_whole(run, cluster, tunes, monkeypatch):
    monkeypatch.chdir(tunes)
    call = ("decode", "0.hmm", "corpus.tsv", "--loop", "--adapt", "--nbest", 2)
    local, remote = run(*call), run(*call, "--scheduler", cluster.address)
    assert (remote.stdout, remote.stderr) == (local.stdout, local.stderr) and "3 full" in remote.stderr


def test_workers_run_the_encoder(run, cluster, tunes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = ("featurize", tunes / "corpus.tsv", "--encoder", write_encoder(tmp_path / "weights").name)
    run(*call, "-o", "local.feats")
    run("init-linear", "local.feats", "-o", "0.hmm")
    local = run("decode", "0.hmm", "local.feats", "--loop").stdout
    monkeypatch.setattr("hmmkit.frontend.encoder.extractor.encoder_of", None)
    run(*call, "--scheduler", cluster.address, "-o", "remote.feats")
    assert (tmp_path / "remote.feats").read_bytes() == (tmp_path / "local.feats").read_bytes()
    assert (
        run("decode", "0.hmm", tunes / "corpus.tsv", "--loop", "--scheduler", cluster.address).stdout == local
    )


def test_workers_use_the_weights_that_the_command_is_given(run, cluster, tunes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("featurize", tunes / "corpus.tsv", "--encoder", write_encoder(tmp_path / "a", 7), "-o", "a.feats")
    (tmp_path / "a").rename("moved")
    forget_folders(monkeypatch, tmp_path / "records")
    call = ("featurize", tunes / "corpus.tsv", "-c", "a.feats", "--scheduler", cluster.address)
    monkeypatch.setenv("HMMKIT_ENCODER", "unseen")
    assert "where any workers can see it" in run(*call, "-o", "b.feats", code=1).stderr
    monkeypatch.setenv("HMMKIT_ENCODER", "moved")
    run(*call, "-o", "b.feats")
    assert (tmp_path / "b.feats").read_bytes() == (tmp_path / "a.feats").read_bytes()


def test_workers_report_bad_audio_as_a_local_run_does(run, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cut short.wav").write_bytes(saved("WAV")[:9000])
    (tmp_path / "t.tsv").write_text("audio\ncut short.wav\ngone.wav\n")
    log = run("featurize", "t.tsv", "--scheduler", cluster.address, "-o", "remote.feats").stderr
    assert "cut short.wav: ends sooner" in log and str(tmp_path) not in log
    run("featurize", tmp_path / "t.tsv", "-o", "local.feats")
    stored = (tmp_path / "remote.feats").read_bytes()
    assert stored == (tmp_path / "local.feats").read_bytes() and os.fsencode(tmp_path) not in stored


def test_featurize_align_and_decode(run, cluster, tunes, tmp_path, monkeypatch):
    monkeypatch.chdir(tunes)  # the workers are elsewhere
    remotely = ("--scheduler", cluster.address)
    for suffix, call in (
        (".feats", ("featurize", "corpus.tsv", "--set", "rate=8000", "--where", "speaker!=s1")),
        (".labels", ("decode", "0.hmm", "all.feats", "--loop", "--insertion-penalty", -2, "--nbest", 2)),
    ):
        run(*call, "-o", tmp_path / f"local{suffix}")
        run(*call, *remotely, "-o", tmp_path / f"remote{suffix}")
        assert (tmp_path / f"remote{suffix}").read_bytes() == (tmp_path / f"local{suffix}").read_bytes()
    assert run("align", "0.hmm", "all.feats", *remotely).stdout == run("align", "0.hmm", "all.feats").stdout
    failed = run("decode", "absent.hmm", "all.feats", *remotely, "-o", tmp_path / "no.labels", code=1)
    assert failed.stderr.count("absent.hmm: no such file") == 1
    assert len(os.listdir(tmp_path)) == 4


def test_workers_make_lattices_and_train_on_them(run, cluster, tunes, tmp_path):
    inputs, remotely = (tunes / "0.hmm", tunes / "all.feats"), ("--scheduler", cluster.address)
    for name, where in (("local", ()), ("remote", remotely)):
        run("decode", *inputs, "--loop", "--lattices", tmp_path / name, *where)
        run("correct", *inputs, "--method", "mmi", "--lm-weight", 500, *where, "-o", tmp_path / f"{name}.hmm")
    local, remote = (
        {p.name: p.read_text() for p in (tmp_path / name).iterdir()} for name in ("local", "remote")
    )
    assert local == remote != {}
    start, here, there = (
        read_model(path).outputs.means for path in (inputs[0], *sorted(tmp_path.glob("*.hmm")))
    )
    assert there == pytest.approx(here) != start


def test_killing_workers_and_the_scheduler_loses_nothing(run, cluster, tunes, tmp_path):
    call = ("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 12, "--mixtures", 2)
    run(*call, "--scheduler", cluster.address, "-o", tmp_path / "unbroken.hmm")
    resumable = (*call, "--checkpoint", tmp_path / "progress", "-o", tmp_path / "1.hmm")
    with Cluster(tmp_path) as doomed, hmmkit(*resumable, "--scheduler", doomed.start().address) as trainer:
        try:
            scheduler, worker = doomed.processes
            read_until(trainer, "iteration 2:")
            worker.kill()  # the only one, with all the shards and a pass under way
            doomed.add_worker()
            read_until(trainer, "iteration 14,")
            scheduler.kill()
            assert trainer.wait(PATIENCE) == 1
            log = trainer.stderr.read()
            assert "the scheduler went away" in log and "Traceback" not in log
        finally:
            trainer.kill()
    run(*resumable, "--scheduler", cluster.address)
    assert (tmp_path / "1.hmm").read_bytes() == (tmp_path / "unbroken.hmm").read_bytes()
    assert read_model(tmp_path / "1.hmm").occupancy.sum() == pytest.approx(
        read_features(tunes / "all.feats").lengths.sum()
    )


def test_sigterm_stops_a_client(cluster, tunes, tmp_path):
    call = ("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 10_000)
    with hmmkit(*call, "--scheduler", cluster.address, "-o", tmp_path / "1.hmm") as trainer:
        read_until(trainer, "iteration 2:")
        trainer.terminate()
        assert "Traceback" not in trainer.stderr.read()
    assert trainer.returncode == 128 + signal.SIGTERM and not os.listdir(tmp_path)


def test_an_absent_scheduler_is_named(run, tunes, tmp_path, monkeypatch):
    monkeypatch.setattr("hmmkit.scheduler._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        call = ("train-bw", tunes / "0.hmm", tunes / "all.feats", "-o", tmp_path / "1.hmm", "--scheduler")
        assert f"{address}: no Dask scheduler answers" in run(*call, address, code=1).stderr
        assert "is not an address" in run(*call, address.replace("tcp", "nonsense"), code=2).stderr
        assert "is not an address" in run(*call, "", code=2).stderr


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl on the PATH")
def test_tls_works_or_its_fault_is_named(tunes, tmp_path, monkeypatch):
    for name in ("ours", "theirs"):
        request = f"req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.pem -subj /CN={name}"
        subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)

    def log(address, client=None, code=1):
        files = {"CA_FILE": "ours.pem", "CLIENT__CERT": f"{client}.pem", "CLIENT__KEY": f"{client}.key"}
        with monkeypatch.context() as patch:
            for key, file in files.items() if client else ():
                patch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{key}", str(tmp_path / file))
            call = ("featurize", tunes / "corpus.tsv", "--scheduler", address, "-o", tmp_path / "a.feats")
            with hmmkit(*call) as process:
                text = process.stderr.read()
        assert process.returncode == code and "Traceback" not in text
        return text

    with Cluster(tmp_path) as secure:
        secure.start("--tls-ca-file", "ours.pem", "--tls-cert", "ours.pem", "--tls-key", "ours.key")
        assert "needs TLS certificates" in log(secure.address)
        assert "TLS settings cannot be used" in log(secure.address, "absent")
        assert "handshake with the scheduler failed" in log(secure.address, "theirs")
        assert "give a tls:// address" in log(secure.address.replace("tls", "tcp"))
        log(secure.address, "ours", code=0)
    assert read_features(tmp_path / "a.feats").fingerprint == read_features(tunes / "all.feats").fingerprint


def test_the_client_s_own_log_is_dropped_and_no_other(cluster, caplog, monkeypatch):
    logger = logging.getLogger("distributed.batched")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])

    async def complain():
        logger.error("from the client")

    with connected(cluster.address) as scheduler:
        scheduler._client.sync(complain)
        logger.error("from the caller")
    assert set(caplog.messages) == {"from the caller"}
