"""HTK's way of writing a name: backslash escapes, octal bytes and double quotes."""

import re
import unicodedata

_ANY_ESCAPE = re.compile(r"((?:\\[0-3][0-7]{2})+)|\\(.)")
_SURE_ESCAPE = re.compile(r"""((?:\\[0-3][0-7]{2})+)|\\(["'\\])""")
_QUOTED = re.compile(r""""(?:[^"\\]|\\.)+"|'"(?:[^'\\]|\\.)*\'""")


def unescape(name: str, encoding: str | None = None, *, sure_only: bool = False, spaces: bool = False) -> str:
    """The name that HTK wrote as `name`. Raises ValueError, with a message for the user, if there is none.

    Single quotes are letters (`'em`, `'n'`), except around a name that starts with a double quote. With
    `sure_only`, for names that may not come from HTK, a backslash counts only before an octal byte, a quote
    or a backslash, which spares X-SAMPA's `J\\_<`. With `spaces`, it may be several words.
    """
    if not sure_only and name.startswith(('"', "'")) and _QUOTED.fullmatch(name):
        name = name[1:-1]
    if "\\" not in name:
        return name

    def replace(match: re.Match[str]) -> str:
        if match[2]:
            return match[2]
        raw = bytes(int(digits, 8) for digits in match[1].split("\\")[1:])
        for codec in filter(None, ("utf-8", encoding)):
            try:
                return raw.decode(codec)
            except (UnicodeError, LookupError):
                continue
        raise ValueError(f"the escapes in '{name}' are not UTF-8: give their --encoding, such as cp1252")

    plain = unicodedata.normalize("NFC", (_SURE_ESCAPE if sure_only else _ANY_ESCAPE).sub(replace, name))
    if plain.split() != [plain] and not (spaces and plain.strip()):
        raise ValueError(f"'{name}' holds a space: join its parts, as in new_york")
    return plain


def escape(name: str, *, ascii_only: bool = False) -> str:
    """A spelling that `unescape` reads as `name`; with `ascii_only`, one that HTK's tools read too."""
    name = name.replace("\\", "\\\\")
    if name.startswith(('"', "'" if ascii_only else "'\"")):
        name = "\\" + name
    if ascii_only and not name.isascii():
        name = "".join(letter if letter.isascii() else octal(letter) for letter in name)
    return name


def octal(letter: str) -> str:
    """The UTF-8 bytes of `letter` as octal escapes."""
    return "".join(f"\\{byte:03o}" for byte in letter.encode())
