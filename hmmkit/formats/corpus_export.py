"""What the writers of other tools' corpus formats share: checking columns and ids."""

import logging
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from hmmkit.data.portable_names import id_namer
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.recordings import needs_channel

FRAMES_COLUMN = "htk_frames"  # "first-last", from a script file's name=file[first,last]

log = logging.getLogger(__name__)


def check_exportable(output: Path, utterances: Sequence[Utterance], form: str, held: Collection[str]) -> None:
    if silent := [u.id for u in utterances if u.audio is None]:
        raise InputError(f"{output}: {form} must name audio, and {listed(silent, 5)} have none")
    columns = {name: None for u in utterances for name in (*u.columns, *["text"] * bool(u.text))}
    if FRAMES_COLUMN in columns and FRAMES_COLUMN not in held:
        raise InputError(f"{output}: {form} cannot name frames of a feature file; write a .tsv or .scp")
    if "channel" not in held and (stereo := [u.id for u in utterances if needs_channel(u)]):
        raise InputError(
            f"{output}: {form} cannot name the channel of {listed(stereo, 5)}; convert --to kaldi first, "
            "which writes a file for each channel, and then convert that folder"
        )
    if lost := [name for name in columns if name not in held]:
        log.warning("%s: no place in %s for the columns %s", output, form, listed(lost))


def is_plain_audio(audio: Path) -> bool:
    """Whether a file is mono 16-bit WAV, which every toolkit reads. One that is not there is not judged."""
    from hmmkit.frontend.audio_files.wav import is_plain_wav

    return not os.path.isfile(audio) or is_plain_wav(audio)


def warn_of_other_audio(output: Path, utterances: Iterable[Utterance], tool: str) -> None:
    """Warn of recordings in formats that HTK and Sphinx cannot read."""
    from hmmkit.frontend.audio_files.signatures import format_of_path

    files = dict.fromkeys(u.audio for u in utterances if u.audio)
    other = [str(f) for f in files if format_of_path(f) not in (None, "nistsphere") and not is_plain_audio(f)]
    if other:
        log.warning(
            "%s: %s may not read %s; convert --to kaldi first, which copies them as mono 16-bit WAV, "
            "and then convert that folder",
            *(output, tool, listed(other, 3)),
        )


def without_spaces(names: Iterable[str], output: Path) -> Mapping[str, str]:
    """Each name as `output` stores it, in one field."""
    stored_id = id_namer(output)
    stored = {name: stored_id(name) for name in names}
    joined = {name: "_".join(each.split()) for name, each in stored.items()}
    refuse(
        f"{output}: ids cannot hold spaces, and with _ for them several are '{name}'; rename one"
        for name, count in Counter(joined.values()).items()
        if count > 1
    )
    if changed := [name for name in joined if joined[name] != stored[name]]:
        log.warning("%s: spaces became _ in %s", output, listed(changed, 3))
    return joined
