# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Back along the links between tokens: occupancies, the N best word strings, and lattices."""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t, uint64_t
from libcpp.queue cimport priority_queue
from libcpp.unordered_map cimport unordered_map
from libcpp.unordered_set cimport unordered_set
from libcpp.utility cimport pair

from hmmkit.model._outputs cimport BLOCK
from hmmkit.search._graph cimport Arc
from hmmkit.search._language cimport Successor
from hmmkit.search._tokens cimport Link, Token
from hmmkit.search._vectorised cimport NEGLIGIBLE

cdef double TIE = 1e-3  # in a lattice, a path that lost a tie scores this much less, so that it loses again


# Occupancies

cdef inline int _count(Counts& counted, const Arc& arc, int frame, double weight, size_t frame_start) except -1 nogil:
    """Add to a transition's count, and to a senone's occupancy among the outputs from `frame_start` on."""
    cdef int senone = arc.senone
    cdef size_t index
    counted.transitions[arc.transition] += weight
    if senone < 0 or -NEGLIGIBLE < weight < NEGLIGIBLE:
        return 0
    for index in range(frame_start, counted.senones.size()):
        if counted.senones[index] == senone:
            counted.weights[index] += weight
            return 0
    counted.frames.push_back(frame)
    counted.senones.push_back(senone)
    counted.weights.push_back(weight)
    return 0


cdef int count_best_path(TokenPassing search, const vector[int]& arcs, Py_ssize_t frame, double weight,
                         Counts& counted) except -1 nogil:
    cdef size_t index
    for index in range(arcs.size()):
        _count(counted, search.graph.arcs[arcs[index]], frame, weight, counted.senones.size())
        frame += search.graph.arcs[arcs[index]].senone >= 0
    return 0


cdef int count_all_paths(TokenPassing search, Py_ssize_t start, double weight, Counts& counted) except -1 nogil:
    """The backward pass: each token hands its posterior back along its links, in their share of its mass."""
    cdef vector[double] posteriors = vector[double](search.token_count)
    cdef int index, frame, stop, position = search.link_count
    cdef size_t frame_start
    cdef const Link* link
    cdef const Token* target
    cdef double share
    posteriors[search.best_token] = 1
    for frame in range(<int>search.frame_links.size() - 1, -2, -1):
        frame_start = counted.senones.size()
        stop = search.frame_links[frame] if frame >= 0 else 0
        while position > stop:
            position -= 1
            link = &search.links[position]
            if posteriors[link.target] > 1e-10:
                target = &search.tokens[link.target]
                share = posteriors[link.target] * search.tokens[link.source].mass / target.mass
                if link.score != target.score:
                    share *= exp(link.score - target.score)
                posteriors[link.source] += share
                _count(counted, search.graph.arcs[link.arc], start + frame, weight * share, frame_start)
    return 0


# The N best

cdef int n_best(TokenPassing search, int count, vector[Suffix]& suffixes, vector[int]& found) except -1 nogil:
    """A* search back from the end. A token's score is the exact best way to it, so paths finish in order.

    A token is expanded once for each distinct word string after it, and for `count` of them at most.
    """
    cdef vector[int] newest = vector[int](search.token_count, -1), older = vector[int](search.link_count)
    cdef vector[int] expansions = vector[int](search.token_count)
    cdef priority_queue[pair[double, int]] queue
    cdef unordered_map[int64_t, int] strings  # (string, word before it) -> string; 0 is the empty one
    cdef unordered_set[int64_t] closed
    cdef int index, link, source, word, words
    cdef int64_t key
    cdef double score
    cdef Suffix suffix
    for link in range(search.link_count):
        older[link] = newest[search.links[link].target]
        newest[search.links[link].target] = link
    for index in range(<int>search.endings.size()):
        source = search.endings[index].second
        suffixes.push_back(Suffix(search.endings[index].first - search.tokens[source].score, source, 0, -1, -1))
        queue.push(pair[double, int](search.endings[index].first, index))
    while not queue.empty() and <int>found.size() < count:
        index = queue.top().second
        queue.pop()
        suffix = suffixes[index]
        if expansions[suffix.token] >= count:
            continue
        if not closed.insert(<int64_t>suffix.token << 32 | suffix.words).second:
            continue
        expansions[suffix.token] += 1
        if suffix.token == 0:
            found.push_back(index)
        link = newest[suffix.token]
        while link >= 0:
            source, word, words = search.links[link].source, search.graph.arcs[search.links[link].arc].word, suffix.words
            if word >= 0:
                key = <int64_t>words << 32 | word
                words = strings.size() + 1
                if strings.count(key):
                    words = strings[key]
                strings[key] = words
            score = suffix.score + search.links[link].score
            queue.push(pair[double, int](score, suffixes.size()))
            suffixes.push_back(Suffix(score - search.tokens[source].score, source, words, index, search.links[link].arc))
            link = older[link]
    return 0


# Lattices

cdef int search_lattice(TokenPassing search, Py_ssize_t start, Py_ssize_t end, vector[Step]& steps) except -1 nogil:
    """Run the search, and prune its links as it goes. Those that are left become `steps`."""
    cdef vector[uint64_t] strings  # a hash of the words on each token's best path
    cdef int named = 0  # the links whose targets have one
    search.begin()
    while start < end and search.advance(start, min(start + BLOCK, end)):
        start += BLOCK
        if search.token_count > search.collect_at:
            named = _prune(search, strings, named, False)
    search.finish()
    if -INFINITY < search.total < INFINITY:
        _prune(search, strings, named, True)
        _add_steps(search, strings, steps)
    return 0


cdef inline bint _is_best(TokenPassing search, const Link* link) noexcept nogil:
    return search.tokens[link.target].previous == link.source and search.tokens[link.target].arc == link.arc


cdef inline uint64_t _extended(TokenPassing search, const vector[uint64_t]& strings, const Link* link) noexcept nogil:
    cdef int word = search.graph.arcs[link.arc].word
    cdef uint64_t string = strings[link.source]
    return string if word < 0 else ((string ^ string >> 29) + word + 1) * 0x9E3779B97F4A7C15ULL


cdef int _prune(TokenPassing search, vector[uint64_t]& strings, int named, bint ended) except -1 nogil:
    """Keep what lies within the lattice beam of the best path to a token of the newest frame, or to the end.

    A link that only aligns the words of its target's best path in another way is dropped too.
    Returns the number of links that are left.
    """
    cdef vector[double] deficits = vector[double](search.token_count, INFINITY)
    cdef vector[int] places = vector[int](search.token_count, -1)
    cdef int index, frame = 0, kept = 0
    cdef double deficit
    cdef Link* link
    strings.resize(search.token_count, 0)
    for index in range(named, search.link_count):
        if _is_best(search, &search.links[index]):
            strings[search.links[index].target] = _extended(search, strings, &search.links[index])
    if ended:
        for index in range(<int>search.endings.size()):
            deficits[search.endings[index].second] = search.total - search.endings[index].first
    else:
        for index in range(search.newest, search.token_count):
            deficits[index] = 0
    for index in range(search.link_count - 1, -1, -1):
        link = &search.links[index]
        deficit = deficits[link.target]
        if deficit <= search.lattice_beam:
            deficit += search.tokens[link.target].score - link.score
        if deficit <= search.lattice_beam and (
            _is_best(search, link) or _extended(search, strings, link) != strings[link.target]
        ):
            deficits[link.source] = min(deficits[link.source], deficit)
        else:
            link.arc = -1
    for index in range(search.token_count):
        if deficits[index] <= search.lattice_beam:
            places[index], strings[kept] = kept, strings[index]
            kept += 1
    search.keep(places)
    for index in range(<int>search.endings.size() if ended else 0):
        search.endings[index].second = places[search.endings[index].second]
    kept = 0
    for index in range(search.link_count + 1):
        while frame < <int>search.frame_links.size() and search.frame_links[frame] == index:
            search.frame_links[frame] = kept
            frame += 1
        link = &search.links[index]
        if index < search.link_count and link.arc >= 0:
            search.links[kept] = Link(link.score, places[link.source], places[link.target], link.arc)
            kept += 1
    search.link_count = kept
    return kept


cdef int _add_steps(TokenPassing search, const vector[uint64_t]& strings, vector[Step]& steps) except -1 nogil:
    """One for each link, and one from each ending to a further token."""
    cdef int index, frame = 0, token
    cdef const Link* link
    cdef const Token* source
    cdef double score, own
    cdef Successor successor
    for index in range(search.link_count):
        while frame < <int>search.frame_links.size() and search.frame_links[frame] <= index:
            frame += 1
        link = &search.links[index]
        source = &search.tokens[link.source]
        score = link.score - source.score
        if not _is_best(search, link) and link.score > search.tokens[link.target].score - TIE:
            score -= TIE
        own = score
        if search.language is not None and search.word_sets[link.arc] >= 0:
            successor = search.language_step(source.history, link.arc)
            own -= successor.score + successor.ahead - source.ahead
        steps.push_back(Step(score, own, strings[link.source], link.source, link.target, link.arc, frame))
    for index in range(<int>search.endings.size()):
        token = search.endings[index].second
        if token >= 0:
            score = -TIE if token != search.best_token and search.endings[index].first > search.total - TIE else 0
            steps.push_back(Step(
                search.endings[index].first - search.tokens[token].score + score, score, strings[token],
                token, search.token_count, -1, search.frame_links.size(),
            ))
    return 0
