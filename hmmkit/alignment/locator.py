"""Finding where in a long text some speech comes from, by decoding it with a trigram of that text."""

from collections import Counter
from collections.abc import Sequence

from hmmkit.failures import Failure
from hmmkit.language.estimation import estimate_ngram
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.ngram import MARKS
from hmmkit.language.normalisation import Token
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.supervision.vocabulary import SENTENCE_MARKS

_ORDER = 3
_OCCURRENCES = 200  # of one trigram that are looked at, the nearest first
_DRIFT = 16  # words; matches whose offsets differ by less support one another


class Locator:
    def __init__(self, model: Model, lexicon: Lexicon, tokens: Sequence[Token]) -> None:
        own = {word for token in tokens for word in token.readings[0]} - SENTENCE_MARKS - MARKS.keys()
        lexicon = Lexicon({word: lexicon.entries[word] for word in sorted(own)})
        usable = lexicon.filtered(lambda pron: model.hmm_set.phones.issuperset(pron.phones))
        said = [
            (at, word)
            for at, token in enumerate(tokens)
            for word in token.readings[0]
            if word in usable.entries
        ]
        words = [word for _, word in said]
        self._places: dict[tuple[str, ...], list[int]] = {}
        for at in range(len(words) - _ORDER + 1):
            self._places.setdefault(tuple(words[at : at + _ORDER]), []).append(said[at][0])
        self._decoder = None
        if self._places:
            self._decoder = Decoder(
                model,
                Decoding(max_active=2000),
                language=estimate_ngram([words], order=_ORDER, smoothing="witten-bell"),
                lexicon=usable,
            )

    def locate(self, frames: Array, first: int) -> int | None:
        """About which token, from `first` on, the last matching stretch of these frames begins at."""
        if self._decoder is None:
            return None
        model = self._decoder.model
        paths = self._decoder.paths(
            self._decoder.search(model, model.outputs.observe(frames)), 0, len(frames)
        )
        heard = () if isinstance(paths, Failure) else paths[0].spoken
        votes: Counter[int] = Counter()
        for at in range(len(heard)):
            places = [place for place in self._places.get(heard[at : at + _ORDER], ()) if place >= first]
            votes.update(
                {(place - at) // _DRIFT + side for place in places[:_OCCURRENCES] for side in (0, 1)}
            )
        most = max(votes.values(), default=0)
        if most < _ORDER:
            return None
        return max(
            first, (min(offset for offset, count in votes.items() if count >= 0.8 * most) - 2) * _DRIFT
        )
