"""The codes of languages: BCP 47 tags such as pt-BR, and eSpeak NG's own, such as cmn."""

import re
from collections.abc import Collection, Iterator

from hmmkit.errors import UsageError

_ESPEAK_ONLY = ("piqd", "py")
_ALIASES = {"nb": "no", "zh-tw": "zh-hant", "zh-hk": "zh-hant", "zh-yue": "yue", "es-es": "es"}


def plain_tag(code: str) -> str:
    return code.lower().replace("_", "-")


def language_tag(code: str) -> str:
    """The code in lower case and with hyphens. One that names no language is refused."""
    import langcodes

    tag = plain_tag(code.strip())
    primary = tag.partition("-")[0]
    well_formed = re.fullmatch(r"[a-z]{2,3}(-[a-z0-9]{1,8})*", tag) and langcodes.tag_is_valid(primary)
    if not well_formed and tag not in _ESPEAK_ONLY:
        raise UsageError(f"--language: '{code}' is no language's code; give one such as de, zh or pt-BR")
    return tag


def closest(tag: str, offered: Collection[str]) -> str | None:
    """The code among `offered` that serves this tag best, such as "de" for "de-at" or "zh" for "cmn".

    langcodes' own matching takes Indian English for en-GB, and finds no eSpeak voice for zh-TW.
    """
    by_tag = {plain_tag(code): code for code in offered}
    return next((by_tag[each] for each in _ever_broader(plain_tag(tag)) if each in by_tag), None)


def _ever_broader(tag: str) -> Iterator[str]:
    yield tag
    import langcodes

    primary, *rest = tag.split("-")
    usual = langcodes.standardize_tag(primary, macro=True).lower() if langcodes.tag_is_valid(primary) else ""
    for kept in range(len(rest), -1, -1):
        for each in ("-".join([first, *rest[:kept]]) for first in (primary, usual)):
            yield each
            yield _ALIASES.get(each, "es-419" if each.startswith("es-") else each)
