"""What to run after `train`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hmmkit.model.model import Model


def next_steps(model: "Model", path: Path, purpose: str) -> str:
    """A few commands that suit the model."""
    name, steps = shlex.quote(str(path)), dict[str, str]()
    align = {f"align {name} new.wav new.txt -o new.TextGrid": "time a transcript's words"}
    test = {"score test.tsv hyp.labels": "and count the errors"}
    if purpose == "alignment":
        steps = align
    elif model.bigram and model.bigram.has_sentences and not model.bigram.closed:
        steps = {
            f"decode {name} test.tsv -o hyp.labels": "recognise sentences like the training ones",
            **test,
            "lm text.txt -o bigram.arpa": "for others, learn a language model from text",
            f"decode {name} test.tsv --lm bigram.arpa": "and decode with that",
            **align,
        }
    else:
        if model.detector is None or len(model.detector.phrases) != 1:  # one keyword leaves nothing to choose
            steps = {f"decode {name} test.tsv -o hyp.labels": "recognise new recordings", **test}
        if model.front_end.reads_audio:
            steps[f"spot {name} new.wav"] = "find its words in running speech"
    width = max(map(len, steps))
    lines = (f"  hmmkit {command:{width}}  # {comment}" for command, comment in steps.items())
    return "\n".join([f"Wrote {path}. Next, with your own files:", *lines])
