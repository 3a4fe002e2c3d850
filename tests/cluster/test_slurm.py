"""`--launcher slurm` on the real Slurm that slurm.sh, beside this file, starts."""

import os
import re
import subprocess

import pytest

from tests.cluster.processes import PATIENCE, ROOT, assert_same_model, wait_until, words

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not os.environ.get("HMMKIT_TEST_SLURM"), reason="run tests/cluster/slurm.sh, as root"),
]


@pytest.fixture
def recipe(tmp_path, on_path):
    """Start a recipe of one stage, whose steps find their inputs in $corpus. Returns its process."""

    def start(steps, corpus, *options, work="slurm work"):
        script = f'source "$0"; begin fsdd "$@"; if stage 1 Steps; then\n{steps}\nfi'
        arguments = [
            "--corpus",
            corpus,
            "--work",
            tmp_path / work,
            "--jobs",
            "2",
            "--launcher=slurm",
            *options,
        ]
        command = ["bash", "-c", script, ROOT / "recipes/stages.sh", *arguments]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)

    return start


def finish(process, code=0):
    log = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == code, log
    return log


def sabotage(script, line):
    """Have each call of hmmkit run a line of shell first."""
    script.write_text(re.sub("(?m)^.*# before$", lambda _: f"{line} # before", script.read_text()))


def tries(folder):
    """The task of each log under `folder`."""
    return sorted(int(log.name.split(".")[0]) for log in folder.glob("**/logs/*.log"))


def test_an4_gives_the_local_model_and_words(recipe, an4, data, tmp_path):
    steps = f"""
        launch hmmkit featurize "$corpus/corpus.tsv" -o all.feats
        launch hmmkit train-bw "$corpus/0.hmm" all.feats --where split!=test \
            --iterations 2 --mixtures=2 -o 1.hmm
        launch hmmkit decode 1.hmm all.feats --where split=test --lm "{data}/an4/etc/an4.lm" -o 1.labels"""
    finish(recipe(steps, an4))
    work = tmp_path / "slurm work"
    assert_same_model(work / "1.hmm", an4 / "1.hmm")
    assert words(work / "1.labels") == words(an4 / "1.labels")
    assert tries(work) == [1] * 6 + [2] * 6  # features, four passes and decoding


def test_convergence_smoothing_alignment_and_single_jobs(recipe, tunes, tmp_path):
    steps = """
        launch hmmkit train-skm "$corpus/0.hmm" "$corpus/all.feats" --tolerance 1 --pdf-smoothing 3 \
            --variance-floor 0.2 --where "text!=hill rise" --strict -o "one's.hmm"
        launch hmmkit align "one's.hmm" "$corpus/all.feats" -o 1.labels
        launch hmmkit train-map "one's.hmm" "$corpus/all.feats" -l 1.labels --iterations 1 -o 2.hmm"""
    finish(recipe(steps, tunes))
    finish(recipe(steps, tunes, "--launcher", "local", work="local"))
    for name in ("one's.hmm", "2.hmm"):
        assert_same_model(tmp_path / "slurm work" / name, tmp_path / "local" / name)


TRAIN = 'launch hmmkit train-bw "$corpus/0.hmm" "$corpus/all.feats" --iterations 2 -o 1.hmm'


def test_a_killed_task_alone_runs_again(recipe, run, tunes, tmp_path, on_path):
    once = f'[[ ${{SLURM_ARRAY_TASK_ID-}} == 2 ]] && mkdir "{tmp_path}/once" 2>/dev/null'
    kill = 'scancel --full --signal=KILL "${SLURM_ARRAY_JOB_ID}_2"; sleep 60'
    sabotage(
        on_path, f'if {once}; then python=$(tail -1 "$0"); (eval "$python"); {kill}; fi'
    )  # its file is there
    assert "Running tasks 2 of" in finish(recipe(TRAIN, tunes))
    assert tries(tmp_path) == [1, 1, 2, 2, 2]
    run("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 2, "-o", tmp_path / "local.hmm")
    assert_same_model(tmp_path / "slurm work/1.hmm", tmp_path / "local.hmm")


def test_a_failed_recipe_resumes_with_what_failed(recipe, run, tunes, tmp_path, on_path):
    steps = f'launch hmmkit decode "$corpus/0.hmm" "$corpus/all.feats" -o 0.labels\n{TRAIN}'
    sabotage(on_path, '[[ $* != *pass-2/parts/2.stats || $1 == update ]] || { echo "bad node" >&2; exit 1; }')
    log = finish(recipe(steps, tunes), code=1)
    assert "bad node" in log and "tasks 2 failed 3 times" in log
    before = tries(tmp_path)
    sabotage(on_path, "")
    finish(recipe(steps, tunes))
    assert tries(tmp_path) == [*before, 2]
    run("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 2, "-o", tmp_path / "local.hmm")
    assert_same_model(tmp_path / "slurm work/1.hmm", tmp_path / "local.hmm")


def test_stopping_a_recipe_cancels_its_jobs(recipe, tunes, tmp_path, on_path):
    sabotage(on_path, "[[ -z ${SLURM_JOB_ID-} ]] || sleep 600")
    process = recipe(TRAIN, tunes)
    wait_until(lambda: len(tries(tmp_path)) == 2)
    process.terminate()
    finish(process, code=143)
    wait_until(lambda: not subprocess.check_output(["squeue", "--noheader"]))
