"""hmmkit beside its peers on the same work, as ratios measured in one run.

HMMKIT_DATA names the folder of the corpora. HTK is measured if its tools are on the PATH. Times are the CPU
seconds of whole processes on one core, unless a row says otherwise.
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import against_htk
import against_python
import encoder
import limits
import spotting
import threads
from workload import Workload

BENCHMARKS = {
    "features": against_htk.features,
    "psf": against_python.features,
    "baum-welch": against_htk.baum_welch,
    "baum-welch-htk": against_htk.reference_baum_welch,
    "decode": against_htk.decoding,
    "decode-htk": against_htk.reference_decoding,
    "fsdd": against_htk.audio_to_score,
    "hmmlearn": against_python.baum_welch,
    "threads-featurize": threads.featurize,
    "threads-train": threads.train,
    "threads-train-bw": threads.baum_welch,
    "threads-align": threads.align,
    "threads-decode": threads.decode,
    "correct": limits.corrective_training,
    "one-file": limits.one_file,
    "kernels": limits.kernels,
    "vocabulary": limits.large_vocabulary,
    "long-recording": limits.long_recording,
    "pytorch": encoder.against_pytorch,
    "encoder": encoder.commands,
    "spot": spotting.speed,
    "spot-memory": spotting.memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="\n".join(BENCHMARKS))
    parser.add_argument("--work", type=Path, help="keep features and models in this folder, and reuse them")
    parser.add_argument("--repeats", type=int, default=3, help="take the least of so many runs (default: 3)")
    options = parser.parse_args()
    if unknown := set(options.names) - BENCHMARKS.keys():
        parser.error(f"there is no row {min(unknown)}; the names are {', '.join(BENCHMARKS)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.work or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        workload = Workload(folder, htk=shutil.which("HERest") is not None, repeats=options.repeats)
        if not workload.htk:
            print("HTK is not on the PATH, so its rows show hmmkit alone.")
        for name in options.names or BENCHMARKS:
            for line in BENCHMARKS[name](workload):
                print(f"{name:19}{line}", flush=True)


if __name__ == "__main__":
    main()
