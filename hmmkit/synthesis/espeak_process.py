"""The program that runs eSpeak NG: a JSON request on standard input, the answer on standard output.

It runs without site packages, to start quickly, so it imports nothing of hmmkit's. Its working folder is the
one that holds espeak-ng-data, because eSpeak cuts long paths short.
"""

import ctypes
import json
import sys

_SYNCHRONOUS, _DO_NOT_EXIT, _UTF8, _BY_CHARACTER = 2, 0x8000, 1, 1
_IPA, _WITH_TABS = 2, ord("\t") << 8
_PARAMETERS = {"speed": 1, "volume": 2, "pitch": 3, "intonation": 4}
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)


class _Voice(ctypes.Structure):
    """The leading fields of espeak_VOICE."""

    _fields_ = (("name", ctypes.c_char_p), ("languages", ctypes.c_void_p), ("identifier", ctypes.c_char_p))


def _languages(espeak: ctypes.CDLL) -> dict[str, str]:
    """Each language code's preferred voice file."""
    espeak.espeak_ListVoices.restype = ctypes.POINTER(ctypes.POINTER(_Voice))
    offers = []
    for voice in espeak.espeak_ListVoices(None):
        if not voice:
            break
        address = voice.contents.languages  # entries of a priority byte and a code, then a zero
        while entry := ctypes.string_at(address):
            offers.append((entry[0], entry[1:].decode().lower(), voice.contents.identifier.decode()))
            address += len(entry) + 1
    return {code: identifier for _, code, identifier in sorted(offers, reverse=True)}


def _phonemes(espeak: ctypes.CDLL, word: str, ipa: bool) -> str:
    """A word in IPA or else in eSpeak's ASCII names, with white space between the phonemes."""
    espeak.espeak_TextToPhonemes.restype = ctypes.c_char_p
    text = word.encode(errors="replace")
    rest, clauses, mode = ctypes.c_char_p(text), [], _IPA * ipa | _WITH_TABS
    while rest.value:
        clauses.append(espeak.espeak_TextToPhonemes(ctypes.byref(rest), _UTF8, mode) or b"")
    return b" ".join(clauses).decode(errors="replace")


def main() -> None:
    """Answer with a line of JSON and then each text's 16-bit samples, or with a line for each word."""
    request = json.load(sys.stdin)
    espeak = ctypes.CDLL(request["library"])
    rate = espeak.espeak_Initialize(_SYNCHRONOUS, 1000, b".", _DO_NOT_EXIT)
    if rate <= 0:
        sys.exit("cannot load espeak-ng-data")
    if "voice" not in request:
        print(json.dumps(_languages(espeak)))
        return
    sound = bytearray()

    @_Callback
    def collect(samples: int | None, count: int, events: int | None) -> int:
        if samples:
            sound.extend(ctypes.string_at(samples, 2 * count))
        return 0

    espeak.espeak_SetSynthCallback(collect)
    espeak.espeak_ng_SetRandSeed(ctypes.c_long(request["seed"]))
    if espeak.espeak_SetVoiceByName(request["voice"].encode()):
        sys.exit(f"cannot load the voice {request['voice']}")
    if "words" in request:
        for word in request["words"]:
            print(json.dumps(_phonemes(espeak, word, request["ipa"])))
        return
    ends = []
    for prompt in request["prompts"]:
        for name, number in _PARAMETERS.items():
            espeak.espeak_SetParameter(number, prompt[name], 0)
        text = prompt["text"].encode()
        if espeak.espeak_Synth(text, ctypes.c_size_t(len(text) + 1), 0, _BY_CHARACTER, 0, _UTF8, None, None):
            sys.exit(f"cannot say '{prompt['text']}'")
        ends.append(len(sound) // 2)
    sys.stdout.buffer.write(json.dumps({"rate": rate, "ends": ends}).encode() + b"\n" + sound)


if __name__ == "__main__":
    main()
