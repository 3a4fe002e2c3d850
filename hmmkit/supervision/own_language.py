"""The language that a model keeps from its training transcripts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.transcript_bigram import TranscriptBigram, fixed_phrases
from hmmkit.model.model import Model
from hmmkit.supervision.references import references_of
from hmmkit.supervision.vocabulary import spoken_words


def with_own_language(model: Model, features: Features, labels: Labels | None = None) -> Model:
    texts = (each.words for each in references_of(features, labels) if each)
    return replace(model, bigram=transcript_bigram(texts, model.lexicon))


def transcript_bigram(
    texts: Iterable[Sequence[str]], lexicon: Lexicon, all_texts: Iterable[Sequence[str]] = ()
) -> TranscriptBigram | None:
    """Isolated words need none, unless the lexicon is a whole dictionary.

    If `texts` are a part of the corpus, `all_texts` are all of it. They add words, and no counts.
    """
    sentences, others = (list(map(lexicon.normaliser.likeliest, each)) for each in (texts, all_texts))
    said = {word for words in (*sentences, *others) for word in words if word in lexicon.entries}
    spoken = set(spoken_words(Lexicon({word: lexicon.entries[word] for word in said})))
    counted = ([word for word in words if word in spoken] for words in sentences)
    bigram = TranscriptBigram.counted(counted, spoken, closed=bool(fixed_phrases(others or sentences)))
    return bigram if len(bigram.pairs) and (bigram.has_sentences or lexicon.is_dictionary) else None
