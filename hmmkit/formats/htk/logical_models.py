"""The names under which HTK's tools look for a model's HMMs."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product

from hmmkit.errors import InputError, listed
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.hmm_set import EDGE, Context, Hmm, HmmSet, Unit, across_boundary


def logical_models(hmm_set: HmmSet, lexicon: Lexicon, model: str) -> dict[str, Hmm]:
    """By HTK's name, the HMM of each unit that was trained or that the lexicon can ask for."""
    context = hmm_set.context
    needed, edges = _needed(context, lexicon), [EDGE]
    if context.across_words:
        edges += sorted(context.breaks)
    elif missing := sorted(str(unit) for unit in needed if hmm_set.resolve(unit) is None):
        raise InputError(f"{model}: has no HMM for {listed(missing)}; change the lexicon, or train them")
    logical: dict[str, Hmm] = {}
    # HTK has one name for a phone in any context and a phone alone in its word. The lexicon's need wins.
    for unit in sorted({*hmm_set.hmms, *needed}, key=lambda unit: (unit in needed, str(unit))):
        if hmm := hmm_set.resolve(unit):
            logical |= dict.fromkeys(_names(unit, edges), hmm)
    return dict(sorted(logical.items()))


def _names(unit: Unit, edges: list[str]) -> Iterator[str]:
    """HTK's names for a unit. An edge is no context at all or, across words, a silence."""
    lefts, rights = (edges if side == EDGE else [side] for side in (unit.left, unit.right))
    for left, right in product(lefts, rights):
        yield (f"{left}-" if left else "") + unit.phone + (f"+{right}" if right else "")


def _needed(context: Context, lexicon: Lexicon) -> set[Unit]:
    """The units that the lexicon's words can ask for, in any order."""
    prons = {pron.phones for prons in lexicon.entries.values() for pron in prons}
    inside = {unit for phones in prons for unit in context.units(phones)}
    if not context.across_words:
        return inside
    seen = [run for pron in prons if (run := [context.seen_as(p) for p in pron if p not in context.skipped])]
    lefts, rights = ({EDGE, *(run[end] for run in seen)} for end in (-1, 0))
    return inside | {
        context.unit(left or EDGE, unit.phone, right or EDGE)
        for unit in inside
        for left in (lefts if unit.left == EDGE else [unit.left])
        for right in (rights if unit.right == EDGE else [unit.right])
    }


def without_word_position(hmm_set: HmmSet, lexicon: Lexicon) -> tuple[HmmSet, Lexicon]:
    """The same HMMs, chosen by phones alone, as HTK's are: one that begins a word is renamed, as to a_B."""
    context = hmm_set.context
    if not context.word_position:
        return hmm_set, lexicon
    suffixes = ("_B" * times for times in count(1))
    suffix = next(each for each in suffixes if not any(phone.endswith(each) for phone in hmm_set.phones))
    initials = {phone: phone + suffix for phone in hmm_set.phones - hmm_set.pauses}
    entries = {
        word: tuple(
            pron._replace(phones=(*(initials.get(p, p) for p in pron.phones[:1]), *pron.phones[1:]))
            for pron in prons
        )
        for word, prons in lexicon.entries.items()
    }

    def original(unit: Unit) -> Unit:
        left, phone, right = (name and name.removesuffix(suffix) for name in unit)
        if left and phone != unit.phone:
            left = across_boundary(left)
        return Unit(left, phone or "", across_boundary(right) if right and right != unit.right else right)

    renamed, plain = replace(lexicon, entries=entries), replace(context, word_position=False)
    units = [*(unit for unit in hmm_set.hmms if unit.phone in hmm_set.pauses), *_needed(plain, renamed)]
    hmms = {unit: hmm for unit in units if (hmm := hmm_set.resolve(original(unit)))}
    return replace(hmm_set, hmms=hmms, context=plain, tying=None), renamed
