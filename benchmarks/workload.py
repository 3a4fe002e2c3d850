"""The corpora and models that the benchmarks work on, each made when it is first needed."""

from collections.abc import Callable
from pathlib import Path

from measure import Usage, corpus_table, data_folder, run

HCOPY = {
    "SOURCEFORMAT": "WAV",
    "TARGETKIND": "MFCC_0_D_A_Z",
    "TARGETRATE": "100000.0",
    "WINDOWSIZE": "250000.0",
    "USEHAMMING": "T",
    "PREEMCOEF": "0.97",
    "NUMCHANS": "26",
    "NUMCEPS": "12",
    "CEPLIFTER": "22",
    "SAVECOMPRESSED": "F",
    "SAVEWITHCRC": "F",
}


def ratio(ours: float, theirs: float | None, peer: str) -> str:
    if theirs is None:
        return f"hmmkit {ours:.2f} s"
    return f"hmmkit {ours:.3g} s, {peer} {theirs:.3g} s: {theirs / ours:.1f} times faster"


class Workload:
    """A scratch folder. File names are relative to it, and every program runs in it."""

    def __init__(self, folder: Path, *, htk: bool, repeats: int = 3) -> None:
        self.folder, self.htk, self.repeats = folder, htk, repeats
        self.reference = data_folder() / "htk-reference/triphones"
        self.lexicon = data_folder() / "an4/etc/an4.dic"
        self.write("hcopy.cfg", [f"{key} = {value}" for key, value in HCOPY.items()])

    def write(self, name: str, lines: list[str]) -> str:
        (self.folder / name).write_text("".join(f"{line}\n" for line in lines))
        return name

    def run(self, command: str, *more: object) -> Usage:
        return run(*command.split(), *more, cwd=self.folder)

    def made(self, name: str, command: str, *more: object) -> str:
        """A file that a command of hmmkit writes. It is run only if the file is not there."""
        if not (self.folder / name).exists():
            self.run(f"hmmkit {command}", *more, "-o", name)
        return name

    def by_turns(self, *measures: Callable[[], float]) -> list[float]:
        """The least result of each measure. They take turns, so that a slow spell falls on all of them."""
        rounds = [[measure() for measure in measures] for _ in range(self.repeats)]
        return [min(results) for results in zip(*rounds, strict=True)]

    def against_htk(self, ours: Callable[[], float], theirs: Callable[[], float], tool: str) -> str:
        if not self.htk:
            return ratio(self.by_turns(ours)[0], None, tool)
        mine, other = self.by_turns(ours, theirs)
        return ratio(mine, other, tool)

    def rows(self, corpus: str, *splits: str) -> list[dict[str, str]]:
        """The rows of "fsdd" or "an4" in these splits. The table is left as CORPUS.tsv."""
        header, *rows = (
            line.split("\t") for line in corpus_table(corpus, self.folder).read_text().splitlines()
        )
        return [row for cells in rows if (row := dict(zip(header, cells, strict=True)))["split"] in splits]

    def htk_features(self, name: str, rows: list[dict[str, str]]) -> float:
        """Run HCopy on the rows, and list its files in NAME.scp. Returns its CPU seconds."""
        (self.folder / "mfc").mkdir(exist_ok=True)
        self.write(f"{name}.scp", [f"mfc/{row['id']}.mfc" for row in rows])
        pairs = self.write("pairs.scp", [f'"{row["audio"]}" mfc/{row["id"]}.mfc' for row in rows])
        return self.run(f"HCopy -C hcopy.cfg -S {pairs}").cpu

    def prepare_an4(self) -> None:
        """Make train.feats and test.feats, and for HTK train.scp and test.scp, unless they are there."""
        for name, splits in (("train", ("train", "dev")), ("test", ("test",))):
            if not (self.folder / f"{name}.feats").exists():
                self.rows("an4")
                self.made(f"{name}.feats", f"featurize an4.tsv -c hcopy.cfg --where split={','.join(splits)}")
            if self.htk and not (self.folder / f"{name}.scp").exists():
                self.htk_features(name, self.rows("an4", *splits))

    @property
    def bigram(self) -> str:
        self.prepare_an4()
        return self.made("bigram.arpa", "lm train.feats --lexicon", self.lexicon)

    @property
    def monophones(self) -> str:
        """AN4's phones with 8 components."""
        self.prepare_an4()
        self.made("flat.hmm", "init-linear train.feats --lexicon", self.lexicon)
        return self.made("mono.hmm", "train-bw flat.hmm train.feats --iterations 3 --mixtures 8")

    @property
    def triphones(self) -> str:
        """AN4's word-internal, tree-tied triphones with 4 components."""
        self.made("untied.hmm", f"expand {self.monophones} train.feats --context triphone")
        self.made("tied.hmm", "cluster untied.hmm train.feats --senones 300 --single-gaussians")
        return self.made("tri.hmm", "train-bw tied.hmm train.feats --iterations 3 --mixtures 4")

    @property
    def reference_triphones(self) -> str:
        """AN4's triphones with 2 components as HTK trained them, with its silence model and its `sp`."""
        self.prepare_an4()
        given = self.reference
        options = ["--tied-list", given / "tiedlist", "--lexicon", given / "dict"]
        return self.made("reference.hmm", "convert -c hcopy.cfg", given / "tied.mmf", *options)

    @property
    def digits(self) -> str:
        """FSDD's words with 8 states and 4 components, trained on fsdd.feats."""
        if not (self.folder / "fsdd.tsv").exists():
            self.rows("fsdd")
        self.made("fsdd.feats", "featurize fsdd.tsv --where split=train")
        self.made("flat-digits.hmm", "init-linear fsdd.feats --states 8 --no-silence")
        return self.made("digits.hmm", "train-bw flat-digits.hmm fsdd.feats --iterations 3 --mixtures 4")
