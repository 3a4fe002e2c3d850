"""Choosing the tokens of corrective training, and where each one's competitors come from."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from hmmkit.failures import Failure
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import Competitors, PhoneCompetitors, Rescorer, WordCompetitors
from hmmkit.search.decoder import Decoder
from hmmkit.search.pruning import default_beam
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.statistics import Outcome

SMALL_VOCABULARY = 30  # words; among so few, every other word is a competitor
NBEST = 5
KEPT = 3
ICT_BEAM = 0.3  # of the usual beam


class Tokens:
    """Holds the graphs and decoders of one corpus, for every model with this one's HMMs.

    Without a grammar, a single word competes with the other words, and a sentence with any string of words.
    """

    def __init__(self, aligner: Aligner, model: Model, settings: Correction) -> None:
        self.settings = settings = settings.for_model(model)
        self._phones = PhoneCompetitors(aligner, model)
        self._words: dict[bool, WordCompetitors] = {}  # by whether the token has several words
        if settings.rivals != "phones":
            said = {each.words for batch in aligner.batches for each in batch.supervisions if each.words}
            vocabulary = {word for words in said for word in words}
            for several in {self._is_string(words) for words in said}:
                self._words[several] = _word_competitors(model, settings, vocabulary, several)

    def outcomes(
        self, rescorer: Rescorer, batch: Batch, adjust: Callable[[Competitors], int]
    ) -> list[Outcome]:
        """Tally the tokens. `adjust` gets the competitors of each, and says how many it counted."""
        outcomes = []
        for token, found in self._competitors(rescorer, batch):
            if isinstance(found, Failure):
                outcomes.append(Outcome(token, found))
                continue
            ahead = sum(margin <= 0 for margin in found.margins())
            tallies = {
                "tokens": 1,
                "errors": int(ahead > 0),
                "rivals_ahead": ahead,
                "adjustments": adjust(found),
            }
            outcomes.append(Outcome(found.token, found.likelihood, tallies))
        return outcomes

    def _competitors(
        self, rescorer: Rescorer, batch: Batch
    ) -> Iterator[tuple[Supervision, Competitors | Failure]]:
        settings = self.settings
        within = float("inf") if settings.method == "map" else settings.delta
        tokens = (
            self._phones.tokens(rescorer.model, batch) if settings.rivals == "phones" else batch.supervisions
        )
        searches = {several: words.search(rescorer) for several, words in self._words.items()}
        for token in tokens:
            if token.words:
                several = self._is_string(token.words)
                yield token, self._words[several].competitors(rescorer, searches[several], token)
            elif settings.rivals != "words" and self._phones.is_token(token):
                yield token, self._phones.competitors(rescorer, token, within=within)

    def _is_string(self, words: tuple[str, ...]) -> bool:
        return self.settings.has_task or len(words) > 1


def tokens_of(aligner: Aligner, model: Model, settings: Correction) -> Tokens:
    """They are built once for each aligner."""
    if (key := repr(settings)) not in aligner.kept:
        aligner.kept[key] = Tokens(aligner, model, settings)
    return aligner.kept[key]


def kept_competitors(settings: Correction) -> int:
    """How many of a token's competitors corrective MAP chooses among, until it recognises again."""
    return max(settings.nbest or 1, KEPT)


def _word_competitors(
    model: Model, settings: Correction, said: Collection[str], several: bool
) -> WordCompetitors:
    free = settings.language is None
    beam = settings.beam or (ICT_BEAM * default_beam(model.outputs) if settings.ict else None)
    decoding = replace(
        settings.decoding, loop=free and several, isolated=free and not several, beam=beam, nbest=2
    )
    decoder = Decoder(model, decoding, language=settings.language, lexicon=settings.lexicon)
    nbest = settings.nbest
    if nbest or several or decoding.beam or len(decoder.task.words) > SMALL_VOCABULARY:
        nbest = kept_competitors(settings) if settings.method == "map" else nbest or NBEST
    return WordCompetitors(decoder, said, nbest)
