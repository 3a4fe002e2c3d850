from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hmmkit.data.archive import write_features
from hmmkit.language.phone_classes import PhoneClasses
from hmmkit.model.hmm_set import Unit, monophone
from hmmkit.model.model import read_model
from hmmkit.model.topology import left_to_right
from hmmkit.model.tying_text import describe_tying
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.statistics import expected_counts
from hmmkit.training.trainer import train_bw
from hmmkit.training.tying.clustering import Clustering, cluster, with_unseen
from hmmkit.training.tying.expansion import expand
from tests import toy
from tests.toy import features_of, lexicon_of, random_model
from tests.training.triphones import KINDS, PHONES, UNHEARD, monophones, say, speech, triphones

CLASSES = PhoneClasses(
    {name: frozenset(name) for name in ("ab", "cd", "ac")}, dict(zip("abcd", "xxyy", strict=True))
)


def sharers(model):
    """For each tied senone, its (unit, state) pairs."""
    found = defaultdict(list)
    for unit in model.hmm_set.tying.tokens:
        for state, senone in enumerate(model.hmm_set.hmms[unit].senones):
            found[senone].append((unit, state))
    return found


def likelihood(model):
    return expected_counts(toy.aligner(model, speech()), model).per_frame


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, "#-a+b 3, a-b+# 3, #-b+# 3, #-c+# 2"),
        ({"context": "left"}, "#-a 3, a-b 3, #-b 3, #-c 2"),
        ({"context": "right"}, "a+b 3, b+# 6, c+# 2"),
        ({"across_words": True}, "#-a+b 3, a-b+# 3, a-b+c 2, #-b+# 3, #-b+c 2, #-c+# 2, b-c+# 2"),
    ],
)
def test_expansion_counts_the_units_of_every_variant(options, expected):
    rng = np.random.default_rng(0)
    prototypes = dict.fromkeys(["a", "b", "c", "sil"], left_to_right(2))
    model = random_model(rng, prototypes, lexicon=lexicon_of(x=["a b", "b"], y=["c"]), silence="sil")
    features = features_of([rng.normal(size=(20, 2))] * 3, ["x y", "x", "x y"])
    expanded = expand(model, features, **options)
    tokens = expanded.hmm_set.tying.tokens
    assert {f"{unit} {count}" for unit, count in tokens.items()} == set(expected.split(", "))
    senones = [senone for hmm in expanded.hmm_set.hmms.values() for senone in hmm.senones]
    assert sorted(senones) == list(range(2 * (4 + len(tokens))))
    before, after = (expected_counts(toy.aligner(m, features), m) for m in (model, expanded))
    assert after.log_likelihood == pytest.approx(before.log_likelihood)
    assert after.transitions == pytest.approx(before.transitions, abs=1e-4)


@pytest.mark.parametrize("method", ["tree", "bottom-up"])
@pytest.mark.parametrize("kind", KINDS)
def test_tying_finds_the_one_context_that_matters(kind, method, tmp_path):
    settings = Clustering(method=method, senones=16, classes=CLASSES)
    tied = cluster(triphones(kind), speech(), settings, resources=Resources(jobs=1))
    assert tied.outputs.senones == 16 + 12
    assert tied.outputs.components == triphones(kind).outputs.components
    meanings = [
        {(unit.phone, state, state == 0 and unit.left in ("a", "b")) for unit, state in members}
        for members in sharers(tied).values()
    ]
    assert len(meanings) == 16 and all(len(meaning) == 1 for meaning in meanings)
    assert likelihood(tied) > likelihood(monophones(kind)) + 0.03
    assert tied.occupancy.sum() == pytest.approx(speech().lengths.sum(), rel=1e-4)
    if kind in ("discrete", "semicontinuous"):
        for stream in tied.outputs.streams:
            assert tied.outputs.probabilities[:, stream].sum(axis=1) == pytest.approx(1)
    else:
        assert tied.outputs.by_senone(tied.outputs.weights) == pytest.approx(1)

    tied.save(tmp_path / "tied.hmm")
    stored = read_model(tmp_path / "tied.hmm")
    again = cluster(triphones(kind), speech(), settings, resources=Resources(jobs=2))
    assert stored.fingerprint == tied.fingerprint == again.fingerprint
    for unseen in ("backoff", "mmcm", "tree")[: 3 if method == "tree" else 2]:
        hmm_set = with_unseen(stored, unseen).hmm_set
        for unit in map(Unit._make, product(["", *PHONES], PHONES, ["", *PHONES])):
            senones = hmm_set.resolve(unit).senones
            assert len(senones) == 3 and max(senones) < tied.outputs.senones
    heard, unheard = Unit("b", "d", "a"), Unit("b", "d", "c")
    assert unheard not in stored.hmm_set.hmms
    assert stored.hmm_set.resolve(unheard) == stored.hmm_set.hmms[heard]


@pytest.mark.parametrize("same_phone, same_state, tie_centres", list(product([True, False], repeat=3)))
def test_each_constraint_holds_exactly_when_it_is_asked_for(same_phone, same_state, tie_centres):
    options = {"method": "bottom-up", "same_phone": same_phone, "same_state": same_state}
    fewest = cluster(
        triphones("discrete"), speech(), Clustering(senones=1, tie_centres=tie_centres, **options)
    )
    groups = sharers(fewest).values()
    assert all(len({unit.phone for unit, _ in group}) == 1 for group in groups) == same_phone
    assert all(len({state for _, state in group}) == 1 for group in groups) == same_state
    many = cluster(
        triphones("discrete"), speech(), Clustering(senones=90, tie_centres=tie_centres, **options)
    )
    centres = {(unit.phone, many.hmm_set.hmms[unit].senones[1]) for unit in many.hmm_set.tying.tokens}
    assert (len(centres) == len(PHONES)) == tie_centres


def test_trees_obey_their_limits_and_hold_every_trained_unit():
    settings = Clustering(senones=1000, tie_centres=True, composite=5, min_occupancy=80, classes="data")
    tied = cluster(triphones("gaussian"), speech(), settings)
    tying, hmms = tied.hmm_set.tying, tied.hmm_set.hmms
    assert all(len(trees[1].nodes) == 1 < len(trees[0].nodes) for trees in tying.trees.values())
    assert tied.occupancy[list(sharers(tied))].min() >= 80
    assert all(tying.senones(*unit, hmms) == hmms[unit].senones for unit in tying.tokens)
    by_gain = cluster(triphones("gaussian"), speech(), Clustering(senones=1000, min_gain=50, classes=CLASSES))
    assert len(sharers(by_gain)) == 16


def test_mixtures_can_be_tied_to_single_gaussians_and_a_tied_model_tied_again():
    single = cluster(triphones("mixtures"), speech(), Clustering(senones=40, single_gaussians=True))
    again = cluster(single, speech(), Clustering(senones=16, classes=CLASSES))
    direct = cluster(triphones("gaussian"), speech(), Clustering(senones=16, classes=CLASSES))
    assert single.outputs.components == 1
    assert again.outputs.means == pytest.approx(direct.outputs.means, abs=0.05)  # alignments differ


@pytest.mark.parametrize("kind", KINDS)
def test_monophones_follow_the_training_of_their_triphones(kind):
    """After training on shifted speech, they are as good there as monophones trained on it themselves."""
    texts = [utterance.text for utterance in speech().utterances]
    shifted = features_of([frames + np.array([0, 0, 1.5]) for _, frames in speech().items()], texts)
    settings = Training(iterations=4, mixtures=2 if kind == "mixtures" else None)
    tied = train_bw(cluster(triphones(kind), speech(), Clustering(senones=30)), shifted, settings)
    plain = {monophone(phone): tied.hmm_set.hmms[monophone(phone)] for phone in PHONES}
    backed_off = replace(tied, hmm_set=replace(tied.hmm_set, hmms=plain, tying=None))
    stale, fresh, trained = (
        expected_counts(toy.aligner(model, shifted), model).per_frame
        for model in (monophones(kind), backed_off, train_bw(monophones(kind), shifted, settings))
    )
    assert trained - fresh < 0.1 * (trained - stale) and trained > stale + 0.3


def test_the_description_shows_the_question_and_who_shares():
    tied = cluster(triphones("gaussian"), speech(), Clustering(senones=16, classes=CLASSES))
    lines = describe_tying(tied, "c").splitlines()
    question, yes = lines[lines.index("c, state 1") + 1 :][:2]
    assert question == "  left is ab?" and yes.startswith("    yes: senone ")
    assert set(yes.split(": ")[2].split()) == {f"{a}-c+{b}" for a in "ab" for b in "#abd"}


def test_commands_from_monophones_to_a_typed_word(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(5)
    test = features_of([say(rng, word) for word in UNHEARD])
    for name, features in (("train.feats", speech()), ("test.feats", test)):
        write_features(tmp_path / name, features.front_end, features.items())
    monophones("discrete").save("mono.hmm")
    (tmp_path / "classes.toml").write_text('[groups]\nearly = "a b"\nlate = "c d"\n')
    (tmp_path / "new.dic").write_text("one c a b\ntwo b d c\nthree a b c d\n")
    for line in (
        "expand mono.hmm train.feats --across-words -o tri.hmm",
        "train-bw tri.hmm train.feats --iterations 1 --smooth clustered-csm --csm-clusters 4 -o tri.hmm",
        "cluster tri.hmm train.feats --method bottom-up --merge-below 200 --keep-smoothing -o up.hmm",
        "cluster tri.hmm train.feats --classes classes.toml -o tied.hmm",
        "semicontinuous tied.hmm train.feats -o semi.hmm",
        "train-skm semi.hmm train.feats --iterations 1 --smooth phone-csm --smooth covariance -o semi.hmm",
        "smooth semi.hmm train.feats --method csm -o semi.hmm",
        "unseen semi.hmm --method mmcm -o mmcm.hmm",
    ):
        run(*line.split())
    for model in ("up.hmm", "semi.hmm", "mmcm.hmm"):
        assert run("decode", model, "test.feats", "--lexicon", "new.dic").stdout == "u0\tone\nu1\ttwo\n"

    monophones("gaussian").save("gaussian.hmm")
    for line, code, message in (
        ("cluster mono.hmm train.feats", 1, "run hmmkit expand first"),
        ("cluster tri.hmm train.feats --any-phone", 2, "need --method bottom-up"),
        ("cluster tri.hmm train.feats --method bottom-up --unseen tree", 2, "need --method tree"),
        ("cluster tri.hmm train.feats --composite 30", 2, "from 3 to 12"),
        ("unseen up.hmm --method tree", 1, "cluster --method tree"),
        ("expand tri.hmm train.feats --context left", 2, "has more context"),
        ("semicontinuous gaussian.hmm train.feats", 1, "start from a discrete model"),
        ("smooth gaussian.hmm --method csm", 2, "needs discrete or semicontinuous"),
        ("smooth mono.hmm --method covariance", 2, "needs Gaussians"),
        ("train-bw gaussian.hmm train.feats --smooth csm", 2, "needs discrete or semicontinuous"),
        ("train-bw mono.hmm train.feats --csm-weight 0.5", 2, "belongs to smoothing by csm"),
    ):
        assert message in " ".join(run(*line.split(), "-o", "no.hmm", code=code).stderr.split())
    assert not (tmp_path / "no.hmm").exists()
