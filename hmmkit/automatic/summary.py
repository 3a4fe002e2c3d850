"""What `train` logs about its speech and its choices."""

from hmmkit.data.features import Features
from hmmkit.errors import counted
from hmmkit.frontend.settings import FrontEnd
from hmmkit.model.model import Model


def seconds_of(features: Features) -> float:
    return float(features.lengths.sum() * FrontEnd.from_dict(features.front_end).frame_shift)


def about_speech(features: Features) -> str:
    words = {word for utterance in features.utterances for word in utterance.words}
    speakers = {utterance.speaker for utterance in features.utterances} - {None}
    seconds = seconds_of(features)
    duration = f"{seconds:.1f} seconds" if seconds < 60 else f"{seconds / 60:.1f} minutes"
    size = f"{counted(len(features), 'utterance')}, {duration}"
    return f"{size}, {counted(len(words), 'word')}, {counted(len(speakers), 'named speaker')}"


def about_front_end(features: Features) -> str:
    return FrontEnd.from_dict(features.front_end).description


def about_model(model: Model) -> str:
    hmm_set = model.hmm_set
    hmms = [hmm for unit, hmm in hmm_set.hmms.items() if unit.phone != hmm_set.silence]
    states = sorted({len(hmm.senones) for hmm in hmms})
    whole = all(prons[0].phones == (word,) for word, prons in model.lexicon.entries.items())
    units = "whole words" if whole else "tied triphones" if hmm_set.context.left else "phones"
    mllt = not model.front_end.pretrained or hmm_set.context.across_words
    transforms = "; LDA and MLLT" if mllt else "; LDA"
    components = model.outputs.components
    outputs = f"mixtures of up to {components} Gaussians" if components > 1 else "one Gaussian each"
    return (
        f"{units} of {states[0]}{f' to {states[-1]}' if states[1:] else ''} states; "
        f"{model.outputs.senones} senones with {outputs}"
        f"{transforms if model.projection else ''}"
        f"{'; speaker-adaptive' if model.adaptive_outputs else ''}"
    )
