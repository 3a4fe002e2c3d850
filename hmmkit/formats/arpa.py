"""The ARPA text format of back-off n-grams."""

import logging
import math
import re

from hmmkit.errors import InputError, refuse
from hmmkit.formats.htk.escapes import unescape
from hmmkit.language.ngram import MARKS, MAX_ORDER, NEVER, Gram, NGram
from hmmkit.progress import with_bar

log = logging.getLogger(__name__)

LOG_10 = math.log(10)

DATA_LINE = re.compile(r"^[ \t]*\\data\\[ \t]*$", re.MULTILINE)
_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,15})")
_SECTION = re.compile(r"\\([0-9]{1,9})-grams:")
_LARGEST = 1e6  # in size, of a logarithm that is not meant as minus infinity
_MAX_PROBLEMS = 100


def parse_arpa(text: str, name: str, encoding: str | None = None) -> NGram:
    """As `load_language`, for the text of the file `name`."""
    data = DATA_LINE.search(text)  # what comes before is free text, and may mention the format's marks
    if data is None:
        raise InputError(f"{name}: no \\data\\ line: give a language model in ARPA format")
    reader = _Reader(name, encoding)
    lines = text[data.end() :].split("\n")
    first = text.count("\n", 0, data.end()) + 1
    for number, line in enumerate(with_bar(lines, "reading the n-gram"), first):
        fields = line.split()
        try:
            if not fields:
                continue
            if fields[0] == "\\end\\":
                if any(rest.strip() for rest in lines[number - first + 1 :]):
                    log.warning("%s:%d: what follows \\end\\ is not read", name, number)
                break
            if reader.order and fields[0][0] != "\\":
                reader.add_gram(fields, number)
            else:
                reader.add_heading(line.strip(), number)
        except ValueError as error:
            reader.problems.append(f"{name}:{number}: {error}")
            if len(reader.problems) == _MAX_PROBLEMS:
                raise InputError(*reader.problems, f"{name}: not read beyond line {number}") from None
    else:
        reader.problems.append(f"{name}: no \\end\\ line: the file is cut short, so copy or make it again")
    return reader.model()


class _Reader:
    def __init__(self, name: str, encoding: str | None) -> None:
        self.name, self.encoding = name, encoding
        self.order = 0  # of the section being read
        self.promised: dict[int, tuple[int, int]] = {}  # order -> count, line
        self.counts = [0] * (MAX_ORDER + 1)
        self.vocabulary: dict[str, str] = {}  # as written -> as meant
        self.origins: dict[str, str] = {}
        self.scores: dict[Gram, float] = {}
        self.weights: dict[Gram, float] = {}
        self.problems: list[str] = []

    def add_heading(self, line: str, number: int) -> None:
        match = _COUNT.fullmatch(line) or _SECTION.fullmatch(line)
        if match is None:
            raise ValueError(
                f"'{line[:40]}' is neither 'ngram N=COUNT' nor '\\N-grams:': correct or remove it"
            )
        order = int(match[1])
        if not 1 <= order <= MAX_ORDER:
            raise InputError(f"{self.name}:{number}: the order must be from 1 to {MAX_ORDER}, not {order}")
        if match.re is _COUNT:
            self.promised[order] = int(match[2]), number
            return
        self.order = order
        if order not in self.promised:
            raise ValueError(f"the header does not count {order}-grams: add 'ngram {order}=COUNT' there")

    def add_gram(self, fields: list[str], number: int) -> None:
        order = self.order
        self.counts[order] += 1
        if not order < len(fields) <= order + 2:
            raise ValueError(f"write a log probability, {order} word(s) and perhaps a back-off weight")
        if order == 1:
            word = unescape(fields[1], self.encoding, sure_only=True)
            word = self.vocabulary[fields[1]] = MARKS.get(word, word)
            self.origins.setdefault(word, f"{self.name}:{number}")
        try:
            gram = tuple(map(self.vocabulary.__getitem__, fields[1 : order + 1]))
        except KeyError as error:
            raise ValueError(f"'{error.args[0]}' has no unigram: add it under \\1-grams:") from None
        score = _logarithm(fields[0])
        if score > 1e-3:
            raise ValueError(f"{fields[0]} is above 0: write the base-10 logarithm of the probability")
        if self.scores.setdefault(gram, score) != score:
            raise ValueError(f"'{' '.join(gram)}' already has another probability: keep one")
        if len(fields) == order + 2 and (weight := _logarithm(fields[-1])):
            self.weights[gram] = weight

    def model(self) -> NGram:
        for order, (count, number) in self.promised.items():
            if count != self.counts[order]:
                self.problems.append(
                    f"{self.name}:{number}: the header promises {count} {order}-grams, but there are "
                    f"{self.counts[order]}: correct the count, or get the whole file"
                )
        refuse(self.problems)
        origins = {word: origin for word, origin in self.origins.items() if word not in MARKS}
        if not origins:
            raise InputError(f"{self.name}: the model has no words: list them under \\1-grams:")
        return NGram(max(self.promised), self.scores, self.weights, origins)


def _logarithm(field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not value < _LARGEST:
        raise ValueError(f"'{field}' is not a base-10 logarithm: write a number such as -1.25")
    return value * LOG_10 if value > -_LARGEST else NEVER


def format_arpa(model: NGram) -> str:
    """The model as an ARPA file, sorted, with seven decimals."""
    sections: list[list[str]] = [[] for _ in range(model.order)]
    for gram in with_bar(sorted(model.log_probabilities), "writing the n-gram"):
        words = " ".join(gram).replace("\\", "\\\\")
        line = f"{model.log_probabilities[gram] / LOG_10:.7f}\t{words}"
        if gram in model.backoff_weights:
            line += f"\t{model.backoff_weights[gram] / LOG_10:.7f}"
        sections[len(gram) - 1].append(line)
    lines = ["\\data\\", *(f"ngram {n}={len(section)}" for n, section in enumerate(sections, 1))]
    for n, section in enumerate(sections, 1):
        lines += ["", f"\\{n}-grams:", *section]
    return "\n".join([*lines, "", "\\end\\", ""])
