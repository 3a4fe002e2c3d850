"""Deciding on keywords as a recording's frames come in, in memory that does not grow."""

import numpy as np

from hmmkit.data.labels import Segment
from hmmkit.model.clock import Clock
from hmmkit.model.outputs import Array
from hmmkit.search._search import OnlineSearch
from hmmkit.search.filler import HOLE
from hmmkit.search.keywords import KeywordSearch
from hmmkit.search.paths import Path

_VECTOR_GAIN = 6  # how much faster a vectorised search is than one that can be advanced
# In seconds.
_LONGEST = 4.0  # of a keyword
_REVISED = 1.0  # before the last limit, in which a changed path may still end a keyword
_LAST_STATE = 0.24  # after which a keyword counts as over, even if its last state goes on


class KeywordTracker:
    """Advances a keyword search from frame `start` of a recording. After a keyword, it begins a new one."""

    def __init__(self, search: KeywordSearch, clock: Clock, start: int = 0) -> None:
        self._search, self._clock = search, clock
        self._table = search.table(np.zeros((0, search.filler.model.outputs.senones), np.float32))
        self._online: OnlineSearch | None = None  # it has passed the frames of the table
        self._first = self.next_frame = start  # where the table and the next ratios begin
        self._decided = 0  # keywords that end by this frame have been judged

    def advance(self, ratios: Array, settled: int, wait: float) -> list[Segment]:
        """The new keywords that ended `wait` seconds ago. Ratios after the `settled` ones come again."""
        search, used = self._search, max(0, self._first - self.next_frame)  # the last keyword took those
        self.next_frame += settled
        table = np.concatenate([self._table, search.table(ratios[used:])])
        passed = len(self._table) + max(0, settled - used)
        path = self._best_path(table, passed)

        limit, found, taken = len(table) - self._frames(wait), [], 0
        for each in search.on_path(path, table, since=self._decided - self._frames(_REVISED) - self._first):
            over = each.end <= limit or each.last_state + self._frames(_LAST_STATE) <= limit
            if over and each.confidence >= search.threshold:
                start, end = (self._clock.seconds(self._first + frame) for frame in (each.start, each.end))
                found.append(Segment("word", each.keyword, start, end, confidence=each.confidence))
                taken = each.end

        dropped = max(taken, limit - self._frames(_LONGEST + _REVISED), 0)
        self._table, self._decided = table[dropped:passed], self._first + limit
        self._first += dropped
        if taken:
            self._online = None
        elif self._online:
            self._online.forget(len(self._table))
        return found

    def _best_path(self, table: Array, settled: int) -> Path | None:
        """Through the old frames and the new. Unless few are new, a vectorised search of all is quicker."""
        search, old = self._search, len(self._table)
        if _VECTOR_GAIN * (len(table) - old) < len(table):
            self._online = self._online or search.begin(self._table)
            self._online.advance(search.scorer(table[old:settled]))
            path = search.best_path(table[settled:], self._online)
            if path and path.units()[0][0].phone == HOLE:  # or else a keyword may have begun before the table
                return path
        self._online = None
        return search.best_path(table)

    def _frames(self, seconds: float) -> int:
        return round(seconds / self._clock.shift)
