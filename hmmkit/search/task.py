"""A decoder's settings, and what it may recognise: one word, a loop, a grammar or an n-gram."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from hmmkit.data.text import match_case
from hmmkit.errors import InputError, UsageError, listed, refuse
from hmmkit.language.lexicon import Lexicon, whole_word_lexicon
from hmmkit.language.network import WordNetwork, one_of, word_loop
from hmmkit.language.ngram import NGram
from hmmkit.language.silence import BOUNDARY
from hmmkit.model.model import Model
from hmmkit.supervision.oov import look_up
from hmmkit.supervision.silence_marks import is_skippable
from hmmkit.supervision.typed_words import typed_words
from hmmkit.supervision.vocabulary import (
    SENTENCE_MARKS,
    fitted_lexicon,
    spoken_words,
    unmodelled_phones,
    with_sentence_marks,
)

log = logging.getLogger(__name__)

Language = WordNetwork | NGram


@dataclass(frozen=True, kw_only=True)
class Decoding:
    """How to search. None leaves a setting to the model, whose outputs decide the range of scores."""

    loop: bool = False  # any number of words, in place of the model's own language
    isolated: bool = False  # or exactly one word of the lexicon
    phones: bool = False  # recognise phones instead of words
    lm_weight: float | None = None
    insertion_penalty: float | None = None  # subtracted from the log score for each word
    beam: float | None = None  # infinity turns all pruning off
    max_active: int = 5000
    nbest: int = 1
    scores: Literal["viterbi", "forward"] = "viterbi"
    levels: tuple[str, ...] = ("word",)  # words are always among them
    confidence: bool = False
    reject: float | Literal["auto"] | None = None  # the least confidence, or the model's own threshold
    adapt: bool | None = None  # fMLLR for each speaker. None: for a speaker-adaptive model and named speakers
    passes: int = 2  # when adapting
    strict: bool = False  # guess no pronunciation, and fail if an utterance cannot be recognised

    def __post_init__(self) -> None:
        if self.nbest < 1 or self.max_active < 1 or self.passes < 2:
            raise UsageError(
                "nbest and max_active must be at least 1, and adaptation takes at least 2 passes"
            )


@dataclass(frozen=True)
class RecognitionTask:
    """A network of words, all in `lexicon`. If there is an n-gram, it scores them during the search."""

    lexicon: Lexicon
    network: WordNetwork
    words: tuple[str, ...]  # those that tell hypotheses apart, in the order of their numbers
    ngram: NGram | None = None
    has_sentences: bool = False  # whether a hypothesis stands or falls as a whole, as a command does


def recognition_task(
    model: Model, settings: Decoding, language: Language | None, lexicon: Lexicon | None
) -> RecognitionTask:
    """The task for these choices. Every word without a pronunciation or an HMM is reported at once."""
    loop, isolated, phones = settings.loop, settings.isolated, settings.phones
    if loop + isolated + (language is not None) > 1:
        raise UsageError("isolated words, a loop, a grammar and a language model exclude each other")
    if phones and lexicon is not None:
        raise UsageError("phone recognition takes no lexicon")
    whole = not phones and isinstance(language, WordNetwork)
    if phones:
        context = model.hmm_set.context
        lexicon = whole_word_lexicon(model.hmm_set.phones - {model.hmm_set.silence} - context.skipped)
    lexicon = model.lexicon if lexicon is None else fitted_lexicon(model, lexicon)
    lexicon = lexicon.in_language(None if phones else model.lexicon.language)
    if language is None and not (loop or phones or isolated):
        language, whole = _own_language(model, lexicon), True
    elif lexicon is not model.lexicon and (
        whole or (language and model.lexicon.is_dictionary and not phones)
    ):
        lexicon = model.lexicon.merged(lexicon)
    problems: list[str] = []
    if language is None:
        words = _taking_time(spoken_words(lexicon), lexicon, model)
        if not words:
            raise InputError(f"{model.name}: its lexicon has no word to recognise; give one with --lexicon")
        network = word_loop(dict.fromkeys(words, -math.log(len(words)))) if loop or phones else one_of(words)
    else:
        lexicon, missing = _for_language(
            model, lexicon, language, guess=not settings.strict, read=whole or lexicon.is_dictionary
        )
        origins = language.origins
        if isinstance(language, NGram):
            words = _taking_time(filter(lexicon.entries.__contains__, language.words), lexicon, model)
            if not words:
                raise InputError(f"the lexicon has none of the language model's words ({listed(missing, 5)})")
            if missing:
                names = [f"{word} ({origins[word]})" if word in origins else word for word in missing]
                log.warning(f"left out the language model's words that the lexicon lacks: {listed(names)}")
            network = word_loop(dict.fromkeys(words, 0.0))
        else:
            problems += [
                f"{origins.get(word, 'the grammar')}: '{word}' has no pronunciation; add it to the lexicon"
                for word in missing
            ]
            # A sentence mark that the lexicon lacks stands for the silence that the model allows anyway.
            arcs = tuple(
                arc if arc.word in lexicon.entries else arc._replace(word=None) for arc in language.arcs
            )
            network = replace(language, arcs=arcs)
    if not isinstance(language, WordNetwork):
        network = with_sentence_marks(network, model, lexicon.entries)
        # Speech that has been trimmed is recognised too.
        bypasses = (arc._replace(word=None) for arc in network.arcs if arc.word == BOUNDARY)
        network = replace(network, arcs=(*network.arcs, *bypasses))
    refuse(problems + unmodelled_phones(model, lexicon, network.words))
    if isinstance(language, NGram):
        return RecognitionTask(lexicon, network, tuple(words), language, whole)
    printing = [word for word in network.words if any(pron.output != "" for pron in lexicon.entries[word])]
    return RecognitionTask(lexicon, network, tuple(printing), has_sentences=whole)


def _own_language(model: Model, lexicon: Lexicon) -> Language | None:
    """That of the model's transcripts, unless the lexicon is another vocabulary. None is one of its words."""
    if (bigram := model.bigram) and len(match_case(bigram.words, lexicon.entries)) == len(bigram.words):
        return bigram.language()
    if lexicon.is_dictionary:
        raise UsageError(
            f"{model.name} knows a whole dictionary, so say what may be spoken: give a grammar with "
            "--grammar, words or phrases with --words, or a language model with --lm"
        )
    return None


def _taking_time(words: Iterable[str], lexicon: Lexicon, model: Model) -> list[str]:
    """Those that can be in a loop: not HTK's word `sp`, or others that can be passed without a frame."""
    tees = {phone for phone in model.hmm_set.phones if is_skippable(model.hmm_set, [phone])}
    return [word for word in words if not any(tees.issuperset(p.phones) for p in lexicon.entries[word])]


def _for_language(
    model: Model, lexicon: Lexicon, language: Language, *, guess: bool, read: bool
) -> tuple[Lexicon, list[str]]:
    """The lexicon with an entry under each of the language's spellings, and the words that it lacks.

    If they are to be `read`, other words may be numerals, compounds or names. Each prints as it is written.
    """
    words = set(language.words)
    spelling = match_case(words, lexicon.entries, lexicon.language)
    others = sorted(words - spelling.keys() - SENTENCE_MARKS)
    if read:
        added, _ = typed_words(others, model, lexicon, pause=model.hmm_set.silence, guess=guess)
    else:
        found = look_up(set(others), lexicon, phones=model.hmm_set.phones)
        added = {word: found.lexicon.entries[own] for word, own in found.spelling.items()}
    missing = [word for word in others if word not in added]
    added |= {
        word: tuple(p._replace(output=own) if p.output is None else p for p in lexicon.entries[own])
        for word, own in spelling.items()
        if word != own
    }
    return (lexicon.merged(Lexicon(added)) if added else lexicon), missing
