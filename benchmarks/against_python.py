"""The same work by hmmkit and by its peers on PyPI."""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from measure import least
from workload import Workload, ratio

from hmmkit.formats.load_features import load_features
from hmmkit.formats.load_model import load_model
from hmmkit.model.hmm_set import monophone
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw

PSF = """
import sys, numpy, soundfile, python_speech_features as psf
with open("psf.bin", "wb") as output:
    for path in open(sys.argv[1]).read().splitlines():
        statics = psf.mfcc(*soundfile.read(path), winfunc=numpy.hamming)
        deltas = psf.delta(statics, 2)
        numpy.hstack([statics, deltas, psf.delta(deltas, 2)]).astype("float32").tofile(output)
"""


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def features(work: Workload) -> Iterator[str]:
    files = work.write("audio.list", [row["audio"] for row in work.rows("an4", "train", "dev")])
    ours = least(lambda: work.run("hmmkit featurize an4.tsv --where split!=test -j 1 -o timed.feats").cpu)
    theirs = work.run("", sys.executable, "-c", PSF, files).cpu
    yield "MFCC of AN4's training set: " + ratio(ours, theirs, "python_speech_features")


def baum_welch(work: Workload) -> Iterator[str]:
    """hmmlearn gets the same Gaussians. Only its E and M steps count, not the k-means of its `fit`."""
    from hmmlearn.hmm import GMMHMM

    model = load_model(work.folder / work.digits)
    speech = load_features(work.folder / "fsdd.feats")
    ours = least(
        lambda: cpu_seconds(
            lambda: train_bw(model, speech, Training(iterations=1), resources=Resources(jobs=1))
        ),
        5,
    )
    theirs = 0.0
    for word in model.lexicon.entries:
        own = model.outputs.take(np.array(model.hmm_set.hmms[monophone(word)].senones))
        chosen = [index for index, utterance in enumerate(speech.utterances) if utterance.text == word]
        frames, lengths = speech.stack(chosen).astype(float), speech.lengths[chosen]
        peer = GMMHMM(8, 4, covariance_type="diag", init_params="", implementation="log")
        peer.startprob_, peer.transmat_ = np.eye(8)[0], 0.8 * np.eye(8) + 0.2 * np.eye(8, k=1)
        peer.transmat_[-1, -1] = 1
        peer.weights_ = own.weights.reshape(8, 4)
        peer.means_, peer.covars_ = own.means.reshape(8, 4, -1), own.variances.reshape(8, 4, -1)
        peer._init(frames, lengths)
        peer._check()
        theirs += cpu_seconds(lambda p=peer, x=frames, n=lengths: p._do_mstep(p._do_estep(x, n)[0]))
    yield "one pass over FSDD, in process: " + ratio(ours, theirs, "hmmlearn")
