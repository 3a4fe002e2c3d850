"""Whether corrective MAP improves the models of `train`. No corpus's test set is used.

usage: python -m claims.automatic commands|an4-1|an4-2|an4-3
"""

import sys

from claims.corpora import ONE_THREAD
from claims.records import Record, of_speaker
from hmmkit import Correction, Utterance, correct, decode, featurize, load_lexicon, load_utterances, train
from hmmkit.language.building import build_language_model

_FOLDS = 3


def commands() -> tuple[list[Utterance], list[Utterance]]:
    known = [each for each in load_utterances("commands/corpus.tsv") if each.value("known") != "no"]
    training, held_out = ([u for u in known if u.value("part") == part] for part in ("train", "dev"))
    return training, held_out


def an4(fold: int) -> tuple[list[Utterance], list[Utterance]]:
    said = [each for each in load_utterances("an4.tsv") if each.value("split") != "test"]
    held = sorted({each.speaker for each in said})[fold - 1 :: _FOLDS]
    return [u for u in said if u.speaker not in held], [u for u in said if u.speaker in held]


def main(part: str) -> None:
    record, lexicon, language = Record("automatic", part, of_speaker), None, None
    if part == "commands":
        training, held_out = commands()
    else:
        (training, held_out), lexicon = an4(int(part.removeprefix("an4-"))), load_lexicon("an4.dic")
        language = build_language_model([each.words for each in training], lexicon=lexicon)
    with record.timed("", "train", "train+ct"):
        model = train(training, lexicon=lexicon, resources=ONE_THREAD)
    speech, test = (featurize(each, model.front_end, jobs=1) for each in (training, held_out))
    with record.timed("", "train+ct"):
        corrected = correct(model, speech, Correction(method="map", language=language), resources=ONE_THREAD)
    for system, each in ("train", model), ("train+ct", corrected):
        record.score(system, "words", test, decode(each, test, language=language, jobs=1))
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
