"""Train the ML monophones that the MAP trials start from, and that time the other trials' words and phones.

usage: python -m claims.monophones test-clean|fsdd|an4-FOLD
"""

import sys

from claims.corpora import ONE_THREAD, an4_fold
from hmmkit import (
    Aligning,
    Features,
    Model,
    Structure,
    Training,
    align,
    init_linear,
    load_features,
    load_lexicon,
    save_labels,
    train_bw,
)
from hmmkit.language.lexicon import Lexicon

_EARLY_UTTERANCES = 900  # that train the small mixtures
_ALIGNING = Aligning(levels=("word", "phone"), verbatim=True)


def monophones(speech: Features, lexicon: Lexicon, components: int) -> Model:
    sample = speech.take(range(0, len(speech), max(1, len(speech) // _EARLY_UTTERANCES)))
    model = init_linear(speech, Structure(lexicon=lexicon), resources=ONE_THREAD)
    model = train_bw(model, sample, Training(iterations=6), resources=ONE_THREAD)
    model = train_bw(model, sample, Training(iterations=3, mixtures=components), resources=ONE_THREAD)
    return train_bw(model, speech, Training(iterations=3), resources=ONE_THREAD)


def main(part: str) -> None:
    if part.startswith("an4"):
        monophones(an4_fold(part).training, load_lexicon("an4.dic"), 16).save(f"{part}.hmm")
        return
    digits = part == "fsdd"
    model = monophones(load_features(f"{part}.map38.feats"), load_lexicon("words.dic"), 2 if digits else 16)
    model.save(f"{part}.hmm")
    for corpus in [part] if digits else [part, "train-clean-5"]:
        speech = load_features(f"{corpus}.map38.feats")
        save_labels(f"{corpus}.labels", align(model, speech, _ALIGNING, jobs=1))


if __name__ == "__main__":
    main(sys.argv[1])
