"""Well-known text formats that hmmkit does not read, whose markup would otherwise pass for words."""

import re

from hmmkit.errors import InputError

_STARTS = {
    "JSON": re.compile(r'(?:\[\s*)?\{\s*"[^"\n]*"\s*:'),
    "XML or HTML": re.compile(r"<\?xml\b|<!DOCTYPE\b|<(?:html|tt|ANNOTATION_DOCUMENT|Trans|grammar)[ >]"),
    "RTF": re.compile(r"\{\\rtf"),
    "SubStation Alpha subtitles": re.compile(r"\[Script Info\]"),
    "SubViewer subtitles": re.compile(r"\d+:\d\d:\d\d\.\d+,\d+:\d\d:\d\d\.\d+\s"),
    "NIST's RTTM": re.compile(r"(?:SPEAKER|SPKR-INFO|LEXEME)\s.*<NA>"),
    "a CHAT transcript": re.compile(r"@(?:UTF8|Begin)\n"),
    "an SRGS grammar": re.compile(r"#ABNF \d"),
    "Sphinx's FSG": re.compile(r"(?:#.*\s+)*+FSG_BEGIN\b"),
    "Festival's lexicon": re.compile(r'(?:MNCL\s+)?\("[^"\n]+" +\S+ +\('),
}


def refuse_other_formats(text: str, name: str, wanted: str = "plain text, .labels or a TextGrid") -> None:
    """Name the format, if the text starts as one of them does."""
    start = text[:2000].lstrip()
    for kind, look in _STARTS.items():
        if look.match(start):
            raise InputError(f"{name}: is {kind}, which hmmkit does not read; give {wanted}")
