"""The error rates, time and memory of `hmmkit g2p --from` on a held-out tenth of a lexicon.

Usage: python benchmarks/g2p.py LEXICON [--ignore MARKS] [--development] [--size N]
"""

import argparse
import os
import tempfile
import zlib
from pathlib import Path

from measure import run

from hmmkit.formats.lexicon_text import format_lexicon, read_lexicon
from hmmkit.language.guessing import guess_pronunciations
from hmmkit.language.lexicon import Lexicon, Pronunciation

Entries = dict[str, list[tuple[str, ...]]]


def split(path: Path, *, ignore: str, development: bool, size: int | None) -> tuple[Entries, Entries]:
    """The words to learn from and to test on. Tenth 0, by a checksum, is the test; 1 is for development."""
    held_out = int(development)
    train: Entries = {}
    test: Entries = {}
    for word, prons in read_lexicon(path).entries.items():
        phones = [tuple(p.rstrip(ignore) for p in pron.phones) for pron in prons]
        tenth = zlib.crc32(word.casefold().encode()) % 10
        if tenth >= held_out:
            (test if tenth == held_out else train)[word] = list(dict.fromkeys(phones))
    chosen = sorted(train, key=lambda word: zlib.crc32(word[::-1].encode()))[:size]
    return {word: train[word] for word in chosen}, test


def distance(reference: tuple[str, ...], guess: tuple[str, ...]) -> int:
    """The Levenshtein distance."""
    row = list(range(len(guess) + 1))
    for i, wanted in enumerate(reference, 1):
        above, row = row, [i]
        for j, found in enumerate(guess):
            row.append(min(above[j] + (wanted != found), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def error_rates(test: Entries, guesses: dict[str, tuple[str, ...]]) -> tuple[float, float]:
    """Word and phone error in percent, against each word's nearest reference. No guess is an empty one."""
    nearest = [min((distance(r, guesses.get(word, ())), len(r)) for r in test[word]) for word in test]
    errors, lengths = zip(*nearest, strict=True)
    return 100 * sum(map(bool, errors)) / len(errors), 100 * sum(errors) / sum(lengths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("lexicon", type=Path)
    parser.add_argument("--ignore", default="", help="marks to drop from the ends of phones, such as 012")
    parser.add_argument("--development", action="store_true", help="test on the development tenth")
    parser.add_argument("--size", type=int, help="learn from this many words only")
    settings = vars(parser.parse_args())
    train, test = split(settings.pop("lexicon"), **settings)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["HMMKIT_CACHE"] = name
        lexicon = Lexicon({word: tuple(map(Pronunciation, prons)) for word, prons in train.items()})
        (folder / "train.dic").write_text(format_lexicon(lexicon), encoding="utf-8")
        print(f"{len(train):,} words to learn from, {len(test):,} held out")

        def measure(task: str, words: list[str]) -> None:
            (folder / "words.txt").write_text("\n".join(words), encoding="utf-8")
            usage = run("hmmkit", "g2p", "words.txt", "--from", "train.dic", cwd=folder)
            print(f"{task}: {usage.cpu:.1f} CPU seconds, {usage.peak_mb:.0f} MB")

        unknown = [2 * max(filter(str.isalpha, train), key=len)]
        measure("first call, one word", unknown)
        measure("second call, one word", unknown)
        print(f"cached: {sum(path.stat().st_size for path in folder.glob('g2p/*')) / 1e6:.0f} MB")
        guesses = {word: prons[0].phones for word, prons in guess_pronunciations(test, lexicon).items()}
        measure("third call, the held-out words", list(guesses))
    words, phones = error_rates(test, guesses)
    print(f"word error {words:.1f}%, phone error {phones:.2f}%, {len(test) - len(guesses)} words left out")


if __name__ == "__main__":
    main()
