"""The classes of neighbours that tying uses: given, shipped, or found from the data."""

import logging
from collections.abc import Mapping

import numpy as np

from hmmkit.errors import InputError, listed
from hmmkit.language.phone_classes import PhoneClasses, classes_for
from hmmkit.language.silence import SILENCE
from hmmkit.model.hmm_set import EDGE, across_boundary
from hmmkit.model.outputs import MIN_OCCUPANCY, Array, Tiable
from hmmkit.training.tying.bottom_up import merges

log = logging.getLogger(__name__)

FROM_DATA = "data"


def context_classes(
    phones: Mapping[str, Array], outputs: Tiable, given: PhoneClasses | str | None = None
) -> PhoneClasses:
    """Classes over the edge and `phones`, each of which has its states' summaries [states, F].

    Every neighbour is also a class by itself, and the edge belongs wherever silence does.
    """
    if isinstance(given, PhoneClasses):
        known = given.respelled(phones).questions.values()
        strange = sorted(set(phones).difference(*known))
        if len(strange) == len(phones):
            raise InputError(f"the phone classes hold none of the model's phones: {listed(strange)}")
        if strange:
            log.warning(f"in no phone class, so each stands alone: {listed(strange)}")
        classes: PhoneClasses | None = given.respelled([*phones, SILENCE])
    else:
        classes = None if given == FROM_DATA else classes_for([*phones, SILENCE])
    if classes is None:
        log.info("finding phone classes from the data")
        classes = classes_from_data(phones, outputs)
    names = {SILENCE: EDGE} | {phone: phone for phone in phones}
    questions = {
        name: frozenset(map(names.__getitem__, members)) for name, members in classes.questions.items()
    }
    for phone in (EDGE, *phones):
        questions[f"'{phone}'" if phone else "the edge"] = frozenset([phone])
    return PhoneClasses(questions, {EDGE: EDGE} | {names[p]: group for p, group in classes.groups.items()})


def with_word_position(classes: PhoneClasses) -> PhoneClasses:
    """The same classes, whichever word a neighbour is in, and one of all the neighbours in other words."""
    questions = {name: each | set(map(across_boundary, each)) for name, each in classes.questions.items()}
    questions["in another word"] = frozenset(
        map(across_boundary, frozenset().union(*classes.questions.values()))
    )
    groups = {across_boundary(phone): group for phone, group in classes.groups.items()}
    return PhoneClasses(questions, {**classes.groups, **groups})


def classes_from_data(phones: Mapping[str, Array], outputs: Tiable) -> PhoneClasses:
    """Cluster the phones, at equal weight, by their whole, their first state and their last.

    Every cluster on the way is a class. The broad groups are the 2√N clusters of whole phones.
    """
    names = [phone for phone, states in phones.items() if states[:, 0].sum() >= MIN_OCCUPANCY]
    questions: dict[frozenset[str], None] = {}
    groups = {name: name for name in names}
    for view, part in enumerate((slice(None), slice(1), slice(-1, None))):
        rows = np.array([phones[name][part].sum(axis=0) for name in names])
        clusters = {at: frozenset([name]) for at, name in enumerate(names)}
        for _, kept, absorbed in merges(rows / np.maximum(rows[:, :1], MIN_OCCUPANCY), outputs):
            clusters[kept] |= clusters.pop(absorbed)
            questions[clusters[kept]] = None
            if view == 0 and len(clusters) >= int(2 * len(names) ** 0.5):
                groups |= dict.fromkeys(sorted(clusters[kept]), names[kept])
    return PhoneClasses({f"{{{' '.join(sorted(members))}}}": members for members in questions}, groups)
