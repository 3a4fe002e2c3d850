"""G2P by eSpeak NG: its transcriptions as separate IPA phones."""

import re
import unicodedata
from pathlib import PurePath

from hmmkit.language.g2p import Conversion, Converter
from hmmkit.language.lexicon import Pronunciation
from hmmkit.synthesis.espeak import language_voice, transcribe

# Every voice reads Latin letters. Given a script that is not its own, it says names such as "Chinese letter".
_LANGUAGES_OF_SCRIPT = {
    "ARABIC": "ar fa ku sd ug ur",
    "ARMENIAN": "hy hyw",
    "BENGALI": "as bn bpy",
    "CHEROKEE": "chr",
    "CJK": "cmn hak yue",
    "CYRILLIC": "ba be bg bs cv hr kaa kk ky lfn mk nog ru sr tt uk uz",
    "DEVANAGARI": "hi kok mr ne",
    "ETHIOPIC": "am ti",
    "GEORGIAN": "ka",
    "GREEK": "el grc",
    "GUJARATI": "gu",
    "GURMUKHI": "pa",
    "HANGUL": "ko",
    "HEBREW": "he",
    "HIRAGANA": "ja",
    "KANNADA": "kn",
    "KATAKANA": "ja",
    "MALAYALAM": "ml",
    "MYANMAR": "my shn",
    "ORIYA": "or",
    "SHAVIAN": "en",
    "SINHALA": "si",
    "TAMIL": "ta",
    "TELUGU": "te",
    "THAI": "th",
}
_MARKS = re.compile(r"\([^()\s]*\)|[ˈˌ-]")  # a switch of language, stress, and a weak or unreleased form
_DETACHED = re.compile(r"\s+(?=[\u02b0-\u036f\d])")  # a modifier or a diacritic that eSpeak sets apart
_THIRD_TONE = re.compile(r"(?<=\S)ɜ")  # eSpeak turns the tone's digit into IPA too
_ASCII_FOR_IPA = str.maketrans(":?", "ːʔ")


def espeak_converter(language: str) -> Converter:
    """The converter for one of eSpeak NG's language codes."""
    voice = language_voice(language)
    code = PurePath(voice).name.partition("-")[0]  # the voice is a file, named as the system does
    scripts = {"LATIN", *(name for name, codes in _LANGUAGES_OF_SCRIPT.items() if code in codes.split())}

    def convert(words: list[str]) -> dict[str, Conversion]:
        found: dict[str, Conversion] = {
            word: f"eSpeak NG cannot read '{letter}' in the language '{language}'; respell the word"
            for word in words
            if (letter := _foreign_letter(word, scripts))
        }
        readable = sorted(set(words) - found.keys())  # a word can affect the next, so fix their order
        for word, text in zip(readable, transcribe(readable, voice), strict=True):
            phones = separate_phones(text)
            found[word] = (Pronunciation(phones),) if phones else "eSpeak NG gives it no phones; respell it"
        return found

    return Converter(None, convert)


def separate_phones(transcription: str) -> tuple[str, ...]:
    """The phones of an eSpeak transcription, with length and tone but without stress."""
    text = _MARKS.sub("", transcription).translate(_ASCII_FOR_IPA)
    text = _THIRD_TONE.sub("3", _DETACHED.sub("", text))
    return tuple(unicodedata.normalize("NFC", text).split())


def _foreign_letter(word: str, scripts: set[str]) -> str | None:
    for letter in unicodedata.normalize("NFKC", word):
        is_letter = unicodedata.category(letter) in ("Ll", "Lu", "Lo")
        if is_letter and unicodedata.name(letter, "").partition(" ")[0] not in scripts:
            return letter
    return None
