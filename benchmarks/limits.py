"""hmmkit against the machine and the clock: `correct`, start-up, the kernels' rate, and large inputs."""

import json
import sys
from collections.abc import Iterator

import numpy as np
import soundfile
from against_python import cpu_seconds
from measure import least
from workload import Workload

from hmmkit.formats.load_features import load_features
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_model import load_model
from hmmkit.search.aligner import Aligner
from hmmkit.supervision.supervision_set import SupervisionSet
from hmmkit.training.statistics import expected_counts


def corrective_training(work: Workload) -> Iterator[str]:
    """As recipes/adaptation runs it: the paper's front end, 16 components and a word-pair grammar."""
    work.rows("an4")
    training = f"{work.made('map38.feats', 'featurize an4.tsv -c map38')} --where split!=test"
    work.made("words.pairs", "lm an4.tsv --kind word-pair --lexicon", work.lexicon)
    model = work.made("map38-0.hmm", f"init-linear {training} --lexicon", work.lexicon)
    for size, options in {1: "6", 4: "3", 8: "2", 16: "3 --variance-floor 0.1"}.items():
        command = f"train-bw {model} {training} --mixtures {size} --iterations {options}"
        model = work.made(f"map38-{size}.hmm", command)
    command = f"hmmkit correct {model} {training} --method map --grammar words.pairs -j 1 -o corrected.hmm"
    [seconds] = work.by_turns(lambda: work.run(command).cpu)
    yield f"correct --method map, AN4, 16-component monophones: {seconds:.1f} s"
    for name, where in (("training", "split!=test"), ("test", "split=test")):
        errors = []
        for each in (model, "corrected.hmm"):
            work.run(
                f"hmmkit decode {each} map38.feats --where {where} --grammar words.pairs -o heard.labels"
            )
            errors.append(
                json.loads(work.run(f"hmmkit score an4.tsv heard.labels --where {where} --json").stdout)
            )
        yield f"word errors on the {name} set: {errors[0]['errors']} before, {errors[1]['errors']} after"


def one_file(work: Workload) -> Iterator[str]:
    audio = work.rows("fsdd", "test")[0]["audio"]
    ours = least(lambda: work.run(f"hmmkit decode {work.digits}", audio).wall, 9)
    floor = least(lambda: work.run("", sys.executable, "-c", "import numpy, click, soundfile").wall, 9)
    yield f"decoding one recording: {ours:.2f} s on the clock, {ours / floor:.2f} times its imports"


def kernels(work: Workload) -> Iterator[str]:
    """A Gaussian costs two multiply-adds a dimension to score, and as many to accumulate."""
    model, speech = load_model(work.folder / work.monophones), load_features(work.folder / "train.feats")
    outputs, square = model.outputs, np.ones((1500, 1500), np.float32)
    peak = 2 * 1500**3 / least(lambda: cpu_seconds(lambda: square @ square), 5)
    frames = speech.stack(range(200))
    scoring = 4 * outputs.means.size * len(frames) / least(lambda: cpu_seconds(outputs.scorer(frames).table))
    aligner, sums = Aligner(SupervisionSet(model, speech), jobs=1), outputs.zero_sums()
    whole = least(lambda: cpu_seconds(lambda: expected_counts(aligner, model)))
    alignments = [aligner.align(model, batch, summing=True) for batch in aligner.batches]
    shares = [outputs.share(each.observations, each.occupancy, any_order=True) for each in alignments]
    sharing = least(
        lambda: cpu_seconds(
            lambda: [outputs.share(a.observations, a.occupancy, any_order=True) and 0 for a in alignments]
        )
    )
    adding = least(lambda: cpu_seconds(lambda: [outputs.add(sums, share) for share in shares]))
    rows = sum(outputs.sizes[a.occupancy.senones].sum() for a in alignments) + sum(
        len(s.frames) for s in shares
    )
    accumulation = 4 * outputs.dimension * rows / (sharing + adding)
    yield f"float32 matrix product {peak / 1e9:.0f} GFLOP/s; scoring {scoring / peak:.0%} of that"
    share = (sharing + adding) / whole
    yield f"accumulation {accumulation / peak:.0%} of that, and {share:.0%} of a {whole:.2f} s pass"


def large_vocabulary(work: Workload, size: int = 20_000) -> Iterator[str]:
    """AN4's words among made-up ones, under a trigram of AN4's text and made-up sentences of those."""
    rng, model = np.random.default_rng(0), work.monophones
    real = work.lexicon.read_text().splitlines()
    phones = [phone for line in real for phone in line.split()[1:]]
    made_up = [f"W{number} {' '.join(rng.choice(phones, rng.integers(3, 10)))}" for number in range(size)]
    odds = 1 / np.arange(1, size + 1)
    sentences = [" ".join(f"W{n}" for n in row) for row in rng.choice(size, (10_000, 8), p=odds / odds.sum())]
    work.write("large.dic", real + made_up)
    work.write("large.txt", sentences + [row["text"] for row in work.rows("an4", "train", "dev")] * 5)
    work.run("hmmkit lm large.txt --order 3 --lexicon large.dic -o large.arpa")
    usage = work.run(
        f"hmmkit decode {model} test.feats --lexicon large.dic --lm large.arpa -j 1 -o large.labels"
    )
    seconds = load_features(work.folder / "test.feats").lengths.sum() / 100
    wer = json.loads(work.run("hmmkit score test.feats large.labels --json").stdout)["wer"]
    yield (
        f"{size} words, trigram, {seconds:.0f} s of speech: {usage.cpu:.1f} s, {seconds / usage.cpu:.0f} "
        f"times faster than real time, {usage.peak_mb:.0f} MB, {wer:.1f}% word error"
    )


def long_recording(work: Workload) -> Iterator[str]:
    """AN4's training sentences, shuffled and joined. In each ten minutes, one is left out of the text."""
    rows, rng, usages = work.rows("an4", "train", "dev"), np.random.default_rng(0), []
    for minutes in (30, 180):
        texts = []
        with soundfile.SoundFile(work.folder / "long.wav", "w", 16000, 1) as file:
            while file.frames < minutes * 60 * 16000:
                row = rows[rng.integers(len(rows))]
                file.write(soundfile.read(row["audio"])[0])
                texts.append(row["text"] if len(texts) % 225 != 100 else "")
        work.write("long.txt", texts)
        usages.append(usage := work.run(f"hmmkit align {work.monophones} long.wav -j 1 -o long.labels"))
        words = len(" ".join(texts).split())
        timed = len(load_labels(work.folder / "long.labels").transcripts[0].words)
        yield f"{minutes} minutes, {timed} of {words} words: {usage.cpu:.1f} s, {usage.peak_mb:.0f} MB"
    short, long = usages
    time, memory = long.cpu / short.cpu, long.peak_mb / short.peak_mb
    yield f"six times the audio takes {time:.1f} times the time, and {memory:.1f} times the memory"
