"""Checkpoints, signals and full disks, with real processes."""

import os
import shutil
import signal
import subprocess

import pytest

from hmmkit.data.container import read_container
from hmmkit.data.features import read_features
from hmmkit.model.model import read_model
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw, train_skm
from tests.cluster.processes import PATIENCE, ROOT, hmmkit, python, read_until, wait_until
from tests.cluster.steps import STEPS


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_trainer_resumes_to_the_same_bytes(run, tunes, tmp_path, number):
    call = ("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 12, "--mixtures", 4, "-j", 2)
    resumable = (*call, "--checkpoint", tmp_path / "progress", "-o", tmp_path / "1.hmm")
    with hmmkit(*resumable) as process:
        read_until(process, "iteration 13,")
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert number == signal.SIGKILL or os.listdir(tmp_path) == ["progress"]
    assert 13 <= len(read_container(tmp_path / "progress", "checkpoint", 1).metadata["passes"]) < 36
    log = run(*resumable).stderr
    assert "resuming" in log and "ignoring" not in log and not (tmp_path / "progress").exists()
    run(*call, "-o", tmp_path / "unbroken.hmm")
    assert (tmp_path / "1.hmm").read_bytes() == (tmp_path / "unbroken.hmm").read_bytes()


def test_no_finished_pass_of_any_step_is_repeated(tunes, tmp_path, monkeypatch):
    def two_steps():
        features, resources = read_features(tunes / "all.feats"), Resources(checkpoint=tmp_path / "progress")
        model = train_skm(read_model(tunes / "0.hmm"), features, Training(iterations=2), resources=resources)
        return train_bw(model, features, Training(mixtures=2), resources=resources).fingerprint

    first = two_steps()
    monkeypatch.setattr("hmmkit.training.runner.Aligner", None)
    assert two_steps() == first


@pytest.mark.parametrize("step", STEPS)
def test_every_step_resumes_from_its_checkpoint(run, tunes, tmp_path, monkeypatch, step):
    monkeypatch.chdir(tunes)
    call = (*step.split(), "--checkpoint", tmp_path / "progress", "-o")
    with monkeypatch.context() as stopped:
        stopped.setattr("pathlib.Path.unlink", lambda *_, **__: None)  # the checkpoint stays
        run(*call, tmp_path / "first")
    monkeypatch.setattr("hmmkit.training.runner.Aligner", None)
    assert "resuming" in run(*call, tmp_path / "again").stderr
    assert (tmp_path / "again").read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize(
    "other",
    ["train-bw --where speaker=s0", "train-bw --variance-floor 0.5", "train-skm", "train-map --tau 50"],
)
def test_a_checkpoint_of_other_work_is_ignored(run, tunes, tmp_path, other):
    model, features, progress = tunes / "0.hmm", tunes / "all.feats", tmp_path / "progress"
    resources = Resources(checkpoint=progress)
    train_bw(read_model(model), read_features(features), Training(iterations=2), resources=resources)
    call = (*other.split(), model, features, "--iterations", 2)
    assert "other inputs or settings" in run(*call, "--checkpoint", progress, "-o", tmp_path / "a").stderr
    run(*call, "-o", tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_checkpoint_never_takes_another_file(run, tunes, tmp_path):
    call = ("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 1, "-o", tmp_path / "1.hmm")
    shutil.copy(tunes / "0.hmm", tmp_path / "mine")
    assert "is not a checkpoint" in run(*call, "--checkpoint", tmp_path / "mine", code=1).stderr
    assert (tmp_path / "mine").read_bytes() == (tunes / "0.hmm").read_bytes()
    assert "name the same file" in run(*call, "--checkpoint", tmp_path / "1.hmm", code=2).stderr


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_leaves_no_part_of_an_archive(tunes, tmp_path, number):
    rows = "".join(f"u{index}\t{tunes}/corpus20.wav\n" for index in range(20_000))
    (tmp_path / "long.tsv").write_text("id\taudio\n" + rows)
    with hmmkit("featurize", "long.tsv", "-o", "long.feats", cwd=tmp_path) as process:
        wait_until(lambda: any(entry.name.startswith(".") and _size(entry) for entry in os.scandir(tmp_path)))
        process.send_signal(number)
        assert process.wait(PATIENCE) == 128 + number
    assert os.listdir(tmp_path) == ["long.tsv"]


def _size(entry):
    try:
        return entry.stat().st_size
    except FileNotFoundError:
        return 0


@pytest.fixture
def full_disk(tmp_path):
    """A folder with one page of room, and the code that a process must run first to find it so."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4k", "tmpfs", folder]
    if os.geteuid() == 0 and shutil.which("mount") and not subprocess.call(mount, stderr=subprocess.DEVNULL):
        yield folder, ""
        subprocess.check_call(["umount", folder])
    else:
        yield folder, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); "


@pytest.mark.parametrize(
    "call",
    [
        "featurize corpus.tsv -o {}",
        "accumulate 0.hmm all.feats -o {}",
        "merge all.feats -o {}",
        "align 0.hmm all.feats -o {}.labels",
        "train-bw 0.hmm all.feats --iterations 1 --checkpoint {} -o {}.hmm",
    ],
)
def test_a_full_disk_is_a_clear_error(tunes, full_disk, call):
    folder, limit = full_disk
    words = [word.format(folder / "out") for word in call.split()]
    program = limit + "from hmmkit.cli.main import main; main()"
    with python("-B", "-c", program, *words, cwd=tunes, stderr=subprocess.PIPE) as process:
        log = process.stderr.read()
    assert process.returncode == 1 and "Traceback" not in log
    assert f"{folder}/out" in log and "the disk is full" in log
    assert os.listdir(folder) == []


def test_a_job_keeps_to_its_cpus_and_its_paths(tunes, tmp_path, monkeypatch):
    """Every file that Python opens for writing is beside the output, and no library starts threads."""
    program = """if True:
        import os, sys
        written = set()
        def note(event, details):
            if event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR):
                written.add(details[0])
        sys.addaudithook(note)
        from hmmkit.cli.main import main
        try:
            main()
        finally:
            import threading, threadpoolctl
            pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
            print(max([threading.active_count(), *pools]), "concurrent.futures.thread" in sys.modules)
            print(*{os.path.dirname(path) for path in written - {os.devnull} if not isinstance(path, int)})
    """
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    call = (
        "train-bw",
        tunes / "0.hmm",
        tunes / "all.feats",
        "--checkpoint",
        tmp_path / "c",
        "-o",
        tmp_path / "m",
    )
    with python("-B", "-c", program, *call, cwd=ROOT, stdout=subprocess.PIPE) as process:
        assert process.stdout.read().splitlines() == ["1 False", str(tmp_path.resolve())]
