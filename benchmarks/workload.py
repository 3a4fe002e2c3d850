"""The corpora and models that the benchmarks work on, each made when it is first needed."""

from functools import cached_property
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

    def __init__(self, folder: Path, *, htk: bool) -> None:
        self.folder, self.htk = folder, htk
        self.lexicon = data_folder() / "an4/etc/an4.dic"
        self.write("hcopy.cfg", [f"{key} = {value}" for key, value in HCOPY.items()])

    def write(self, name: str, lines: list[str]) -> str:
        (self.folder / name).write_text("".join(f"{line}\n" for line in lines))
        return name

    def run(self, command: str, *more: object) -> Usage:
        return run(*command.split(), *more, cwd=self.folder)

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
        if (self.folder / "test.feats").exists():
            return
        for name, splits in (("train", ("train", "dev")), ("test", ("test",))):
            rows = self.rows("an4", *splits)
            self.run(
                f"hmmkit featurize an4.tsv -c hcopy.cfg --where split={','.join(splits)} -o {name}.feats"
            )
            if self.htk:
                self.htk_features(name, rows)

    @cached_property
    def monophones(self) -> str:
        """AN4's phones with 8 components."""
        self.prepare_an4()
        self.run("hmmkit init-linear train.feats -o flat.hmm --lexicon", self.lexicon)
        self.run("hmmkit train-bw flat.hmm train.feats --iterations 3 --mixtures 8 -o mono.hmm")
        return "mono.hmm"

    @cached_property
    def triphones(self) -> str:
        """AN4's word-internal, tree-tied triphones with 4 components."""
        self.run(f"hmmkit expand {self.monophones} train.feats --context triphone -o untied.hmm")
        self.run("hmmkit cluster untied.hmm train.feats --senones 300 --single-gaussians -o tied.hmm")
        self.run("hmmkit train-bw tied.hmm train.feats --iterations 3 --mixtures 4 -o tri.hmm")
        return "tri.hmm"

    @cached_property
    def digits(self) -> str:
        """FSDD's words with 8 states and 4 components, trained on fsdd.feats."""
        self.rows("fsdd")
        self.run("hmmkit featurize fsdd.tsv --where split=train -o fsdd.feats")
        self.run("hmmkit init-linear fsdd.feats --states 8 --no-silence -o flat.hmm")
        self.run("hmmkit train-bw flat.hmm fsdd.feats --iterations 3 --mixtures 4 -o digits.hmm")
        return "digits.hmm"
