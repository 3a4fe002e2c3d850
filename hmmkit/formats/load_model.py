"""Opens a model or a lexicon, in hmmkit's format or another tool's."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hmmkit.data.container import container_kind
from hmmkit.data.text import read_text
from hmmkit.errors import UsageError
from hmmkit.formats.built_in import english_lexicon, english_model, is_built_in
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model, read_model

_MMF_START = re.compile(rb'~o\s*[<:]|~[a-z]\s*"|~[a-z]\s+\S+\s*<|<BEGINHMM>', re.IGNORECASE)


def load_model(path: str | Path, *, encoding: str | None = None, language: str | None = None) -> Model:
    """The model in a `.hmm` file, or in HTK's MMF with the files that `convert` writes beside one.

    The name "english" gives the built-in model, unless a file has that name. `language` is that of the text
    that the model will be given, if it is not the one that it was trained with.
    """
    if is_built_in(path):
        return english_model().in_language(language)
    model = import_models([Path(path)], encoding=encoding) if is_mmf(Path(path)) else read_model(path)
    return model.in_language(language)


def is_mmf(path: Path) -> bool:
    """Whether a file starts as HTK's definitions do, in any encoding."""
    if not path.is_file() or container_kind(path):
        return False
    with open(path, "rb") as file:
        start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").lstrip()
    return path.suffix.lower() == ".mmf" or _MMF_START.match(start) is not None


def import_models(
    paths: Sequence[Path],
    *,
    tied_list: Path | None = None,
    lexicon: str | Path | None = None,
    config: str | Path | None = None,
    overrides: Sequence[str] = (),
    frame_shift: float | None = None,
    across_words: bool = False,
    codebook: Path | None = None,
    encoding: str | None = None,
) -> Model:
    """One model from MMFs. What is not given comes from the files that an export puts beside one."""
    from hmmkit.formats.htk.importing import import_model
    from hmmkit.formats.load_front_end import front_end_for_kind

    def beside(suffix: str) -> Path | None:
        return path if (path := Path(f"{paths[-1]}.{suffix}")).is_file() else None

    lexicon, config = lexicon or beside("dict"), config or beside("hcopy.cfg")

    def front_end_for(kind: str) -> FrontEnd:
        return front_end_for_kind(config or "", kind, overrides, encoding)

    def vq_table() -> Path | None:
        """HTK finds VQTABLE from where it is run. A published one lies beside its configuration."""
        if (given := codebook or beside("vq")) or not (named := _htk_setting(config, "VQTABLE", encoding)):
            return given
        folder = Path(config or "").parent
        return next(
            filter(os.path.isfile, (Path(named), folder / named, folder / Path(named).name)), Path(named)
        )

    crossing = (_htk_setting(each, "ALLOWXWRDEXP", encoding) for each in (config, beside("hvite.cfg")))
    model = import_model(
        paths,
        tied_list=tied_list or beside("list"),
        lexicon=load_lexicon(lexicon, encoding=encoding) if lexicon else None,
        front_end_for=front_end_for if config else None,
        vq_table=vq_table,
        frame_shift=frame_shift or 0.01,
        across_words=across_words or any(flag.upper() in ("T", "TRUE") for flag in crossing),
        encoding=encoding,
    )
    if codebook and not model.outputs.quantises:
        raise UsageError(f"--codebook is for discrete models, and {paths[-1]} is {model.outputs.kind}")
    return model


def _htk_setting(config: str | Path | None, name: str, encoding: str | None) -> str:
    """Its value, if `config` is an HTK configuration that has one."""
    from hmmkit.formats.htk.configuration import parse_configuration

    if not (config and os.path.isfile(config)) or container_kind(config):
        return ""
    parsed = parse_configuration(read_text(Path(config), encoding), Path(config), encoding)
    return next((each.value for each in reversed(parsed.settings) if each.name == name), "")


def load_lexicon(path: str | Path, *, encoding: str | None = None) -> Lexicon:
    """The lexicon in a file or a model. The name "letters" gives one that spells whatever words it meets.

    The name "english" gives CMUdict, unless a file has that name.
    """
    from hmmkit.formats.lexicon_text import read_lexicon

    if is_built_in(path):
        return english_lexicon()
    if str(path) == "letters":
        return Lexicon({}, spelled=True)
    if container_kind(path) or is_mmf(Path(path)):
        return load_model(path, encoding=encoding).lexicon
    return read_lexicon(path, encoding)
