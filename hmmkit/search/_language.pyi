from typing import Any

from hmmkit.language.ngram import BackoffAutomaton
from hmmkit.search._graph import Graph

class Automaton:
    def __init__(self, automaton: BackoffAutomaton, words: int) -> None: ...

class WordSets:
    def __init__(self, graph: Graph, units: list[Any], automaton: Automaton) -> None: ...

class LanguageModel:
    def __init__(self, word_sets: WordSets, weight: float) -> None: ...
