"""The names that silence goes by. Each set below says how it differs from `SILENCE_PHONES`, and why."""

SILENCE = "sil"
ESCAPED_SILENCE = "<sil>"  # a model's silence, where "sil" is one of its words
SHORT_PAUSE = "sp"  # HTK's
SPOKEN_NOISE = "spn"  # Kaldi's phone for a noise, or for a word with no pronunciation

# Words, for a model that has no optional silence.
OPENING_MARKS = ("<s>", "!ENTER", "SENT-START")
CLOSING_MARKS = ("</s>", "!EXIT", "SENT-END")
BOUNDARY = "!BOUNDARY"  # goes at both ends of a sentence, in place of those
PAUSE = "!PAUSE"  # goes between its words

SILENCE_PHONES = frozenset({SILENCE, ESCAPED_SILENCE, SHORT_PAUSE})  # phone scoring leaves these out
SILENCE_IN_WORD_LABELS = SILENCE_PHONES | {"<eps>"}  # Kaldi's gap between words
SILENCE_IN_PHONE_LABELS = SILENCE_PHONES | {"h#", "pau"}  # TIMIT's, which might be words elsewhere


def is_silence(phone: str) -> bool:
    """Whether a phone has one of the names that labels and lexicons give to silence."""
    return phone.lower() in SILENCE_IN_PHONE_LABELS
