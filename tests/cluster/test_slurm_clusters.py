"""`--launcher slurm` with a job on another cluster, against scripts that stand in for Slurm's commands."""

import os
import subprocess

import pytest

from tests.cluster.processes import PATIENCE, ROOT, wait_until

# The job is in its own cluster's queue only. It runs when that queue has been read once, unless it is held.
COMMANDS = {
    "sbatch": 'echo "${@: -1}" >"$MOCK/script"; printf "$ANSWER\\n"',
    "squeue": """
        [[ " $* " == *" --clusters=other "* ]] || exit 0
        echo "CLUSTER: other"
        if [[ -e $MOCK/held ]] || mkdir "$MOCK/seen" 2>/dev/null; then echo 42; exit; fi
        SLURM_ARRAY_TASK_ID=1 bash "$(<"$MOCK/script")" &>/dev/null""",
    "scancel": "",
    "hmmkit": 'touch "${@: -1}"',
}


@pytest.fixture
def start(tmp_path):
    for name, body in COMMANDS.items():
        (tmp_path / name).write_text(f'#!/usr/bin/env bash\necho "$*" >>"$MOCK/{name}.calls"\n{body}\n')
        (tmp_path / name).chmod(0o755)

    def recipe(answer):
        script = 'source "$0"; begin fsdd "$@"; if stage 1 Steps; then launch hmmkit vq -o out; fi'
        command = ["bash", "-c", script, ROOT / "recipes/stages.sh", "--work", tmp_path, "--launcher=slurm"]
        path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
        mock = {"PATH": path, "MOCK": str(tmp_path), "ANSWER": answer, "HMMKIT_SBATCH": "--clusters=a,other"}
        return subprocess.Popen(command, env=os.environ | mock, stderr=subprocess.PIPE, text=True)

    return recipe


def calls(folder, name):
    return (folder / f"{name}.calls").read_text().splitlines()


@pytest.mark.parametrize("answer", ["42;other", "Charged to your project\\n42;other"])
def test_the_job_is_submitted_once_and_awaited_there(start, tmp_path, answer):
    log = (process := start(answer)).communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0, log
    assert (len(calls(tmp_path, "sbatch")), len(calls(tmp_path, "squeue"))) == (1, 2)
    assert (tmp_path / "out").exists()


def test_the_job_is_cancelled_there(start, tmp_path):
    (tmp_path / "held").touch()
    process = start("42;other")
    wait_until((tmp_path / "squeue.calls").exists)
    process.terminate()
    process.communicate(timeout=PATIENCE)
    assert (process.returncode, calls(tmp_path, "scancel")) == (143, ["--clusters=other 42"])


def test_an_answer_without_a_number_stops_the_recipe(start, tmp_path):
    assert "not a job's number" in start("queued").communicate(timeout=PATIENCE)[1]
    assert len(calls(tmp_path, "sbatch")) == 1


def test_each_pass_of_a_step_is_an_array(tunes, tmp_path, on_path):
    tasks = """[[ $* =~ --array=([0-9,]+).*--output=([^ ]+) ]]
        for task in ${BASH_REMATCH[1]//,/ }; do
            SLURM_ARRAY_TASK_ID=$task bash "${@: -1}" &>"${BASH_REMATCH[2]}"
        done
        echo 42"""
    for name, body in (("sbatch", tasks), ("squeue", "")):
        on_path.with_name(name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        on_path.with_name(name).chmod(0o755)
    step = f"expand {tunes}/phones.hmm {tunes}/all.feats"
    script = f'source "$0"; begin fsdd "$@"; if stage 1 Steps; then launch hmmkit {step} -o out.hmm; fi'
    options = ["--work", tmp_path, "--launcher=slurm", "--jobs=2"]
    subprocess.run(["bash", "-c", script, ROOT / "recipes/stages.sh", *options], check=True, timeout=PATIENCE)
    assert "--shard $task/2" in next(tmp_path.glob("slurm/*/*/pass-*/task.sh")).read_text()
    assert (tmp_path / "out.hmm").read_bytes() == (tunes / "triphones.hmm").read_bytes()
