from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from hmmkit import decode
from hmmkit.errors import InputError
from hmmkit.formats.front_end_toml import format_toml
from hmmkit.formats.htk.exporting import export_model
from hmmkit.formats.htk.hcopy import format_hcopy
from hmmkit.formats.htk.importing import HtkImport
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.formats.load_model import import_models, load_model
from hmmkit.model.hmm_set import Context, Unit, monophone
from hmmkit.model.topology import Transition, left_to_right, prototype
from hmmkit.search.decoder import Decoding
from tests import toy
from tests.fuzzing import survives

MACROS = """~o <STREAMINFO> 1 2 <VecSize> 2<NULLD><USER><DIAGC>
~v "varFloor1" <VARIANCE> 2 0.1 0.2
~u "origin" <MEAN> 2 0 0
~m "bump" <Mean> 2 3 -1 <Variance> 2 2 .5 <GCONST> 3.67
~t "loop" <TRANSP> 3 0 1 0  0 0.75 0.25  0 0 0
~s "quiet" ~u "origin" <VARIANCE> 2 1 1
"""
HMMS = """~h "a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <NUMMIXES> 3
<MIXTURE> 1 0.25 ~m "bump" <MIXTURE> 3 0.75 <MEAN> 2 4 4 <VARIANCE> 2 1 4
~t "loop" <ENDHMM>
~h "sil" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "quiet" ~t "loop" <ENDHMM>
~h "sp" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "quiet" <TRANSP> 3 0 .7 .3 0 .5 .5 0 0 0 <ENDHMM>
"""


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_macros_tie_and_the_score_is_the_closed_form(tmp_path):
    model = import_models(
        [written(tmp_path, "macros", MACROS), written(tmp_path, "hmmdefs", HMMS)], HtkImport()
    )
    a, sil, sp = (model.hmm_set.hmms[monophone(name)] for name in ("a", "sil", "sp"))
    assert (a.topology, sp.senones) == (sil.topology, sil.senones)
    assert model.hmm_set.topologies[sp.topology].min_frames == 0
    assert model.outputs.floor.tolist() == [0.1, 0.2]
    [heard] = decode(model, toy.features_of([[[3, 1]]])).transcripts
    density = (
        0.25 * norm.pdf([3, 1], [3, -1], np.sqrt([2, 0.5])).prod() + 0.75 * norm.pdf([3, 1], 4, [1, 2]).prod()
    )
    assert heard.words == ("a",)
    assert heard.score == pytest.approx(np.log(density * 0.25), abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_an_mmf_is_known_by_content_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "hmmdefs").write_bytes((MACROS + HMMS).replace("\n", "\r\n").encode(encoding))
    assert load_model(tmp_path / "hmmdefs").hmm_set.phones == {"a", "sil", "sp"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<DIAGC>", "<FULLC>", ":1: full covariances"),
        ("<VARIANCE> 2 1 4", "<INVCOVAR> 2 1 0 4", ":8: full covariances"),
        ("<STREAMINFO> 1 2", "<STREAMINFO> 2 1 1", "several streams"),
        ("<NULLD>", "<GAMMAD>", "duration models"),
        ("<USER>", "<DISCRETE>", "<DPROB> goes with"),
        ('<MIXTURE> 1 0.25 ~m "bump"', "<TMIX> mix 0.5", "<TMIX> has 1 numbers, not the 3"),
        ("<DIAGC>", '<DIAGC><INPUTXFORM> ~j "lda"', '~j "lda" is not defined'),
        ('~u "origin" <MEAN>', '~u "other" <MEAN>', '~u "origin" is not defined'),
        ("2 1 4", "2 1 0", "variance is not positive"),
        ("2 4 4", "2 4 nan", "NaN"),
        ("2 4 4", "3 4 4 4", "must be 2, not 3"),
        ("<NUMSTATES> 3", "<NUMSTATES> 999999", "from 3 to 1002"),
        ("0 0.75 0.25", "0 1 0", "none leads to state 3"),
        ("0 0.75 0.25", "0 0.2 0.25", "sum to 1"),
    ],
)
def test_what_cannot_be_imported_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_model(written(tmp_path, "m.mmf", (MACROS + HMMS).replace(old, new)))


def test_a_list_with_silence_as_a_context_crosses_words(tmp_path):
    mmf = written(tmp_path, "m.mmf", MACROS + HMMS)
    inside = import_models(
        [mmf], HtkImport(tied_list=written(tmp_path, "list", "a\nsil\nsp\na+a sil\na-a a\n"))
    )
    assert inside.hmm_set.context == Context(True, True, False, frozenset(["sil"]), frozenset(["sp"]))
    across = import_models(
        [mmf], HtkImport(tied_list=written(tmp_path, "list", "a\nsil\nsp\nsil-a+a sil\na+a a\n"))
    )
    assert across.hmm_set.context.across_words
    for model in (inside, across):
        assert model.hmm_set.hmms[Unit("", "a", "a")] == model.hmm_set.hmms[monophone("sil")]
    with pytest.raises(InputError, match=r"list:2: .* has no HMM 'b'"):
        import_models([mmf], HtkImport(tied_list=written(tmp_path, "list", "a\nb\n")))
    with pytest.raises(InputError, match=r"dict:1: 'W' needs b-b\+#"):
        lexicon = written(tmp_path, "dict", "W b b\n")
        import_models(
            [mmf], HtkImport(tied_list=written(tmp_path, "list", "b+b a\nb-b+b a\n"), lexicon=lexicon)
        )


def phones_model(rng):
    shapes = {phone: left_to_right(2) for phone in ("a", "ñ", "1", "sil")}
    lexicon = toy.lexicon_of(**{"año": ["a ñ a", "a ñ"], "'em": ["1"], "x": ["ñ 1 a"]})
    return toy.random_model(rng, shapes, lexicon=lexicon, silence="sil", components=2, spread=3)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("context", [None, (True, True, False), (True, True, True), (True, False, False)])
def test_an_export_scores_as_the_model_does(tmp_path, context, binary):
    rng = np.random.default_rng(0)
    model = phones_model(rng)
    if context:
        model = toy.with_context(rng, model, Context(*context, breaks=frozenset(["sil"])))
    export_model(model, tmp_path / "m.mmf", binary=binary)
    features = toy.features_of([rng.normal(size=(length, 2)) for length in range(4, 16)])
    ours, theirs = (
        decode(m, features, Decoding(beam=np.inf)) for m in (model, load_model(tmp_path / "m.mmf"))
    )
    assert [t.words for t in theirs.transcripts] == [t.words for t in ours.transcripts]
    expected = [t.score + np.log(2) for t in ours.transcripts]
    assert [t.score for t in theirs.transcripts] == pytest.approx(expected, abs=1e-3)


def test_outputs_on_arcs_are_refused_and_nothing_is_written(tmp_path):
    arcs = prototype([Transition(0, 1, 0), Transition(1, 1, 1), Transition(1, 2, -1)], [1, 1, 1])
    with pytest.raises(InputError, match="w have outputs on arcs"):
        export_model(toy.random_model(np.random.default_rng(0), {"w": arcs}), tmp_path / "m.mmf")
    assert not list(tmp_path.iterdir())


def test_front_ends_are_written_as_they_are_read(tmp_path):
    config = "TARGETKIND = MFCC_E_D_A_Z\nTARGETRATE = 80000\nSOURCERATE = 625\nHIFREQ = 7000\nACCWINDOW = 3\n"
    theirs = load_front_end(written(tmp_path, "a.cfg", config))
    assert load_front_end(written(tmp_path, "b.cfg", format_hcopy(theirs))) == theirs
    for front_end in (replace(theirs, rate=None), *map(load_front_end, ("mfcc", "map38", "entropic"))):
        assert load_front_end(written(tmp_path, "c.toml", format_toml(front_end))) == front_end
    with pytest.raises(InputError, match="noise_floor"):
        format_hcopy(load_front_end("mfcc"))


def test_damaged_models_and_lists_give_clean_errors(tmp_path):
    def use(path, tied_list=None):
        model = import_models([path], HtkImport(tied_list=tied_list))
        decode(model, toy.features_of([np.zeros((3, 2))]), jobs=1)

    mmf = written(tmp_path, "m.mmf", MACROS + HMMS)
    export_model(load_model(mmf), tmp_path / "binary.mmf", binary=True)
    assert survives(use, MACROS + HMMS, tmp_path, ".mmf", 120) > 60
    assert survives(use, (tmp_path / "binary.mmf").read_bytes(), tmp_path, ".mmf", 120) > 60
    tied = "a\nsil\nsp\na+a sil\nsil-a+a a\n"
    assert (
        survives(lambda path: import_models([mmf], HtkImport(tied_list=path)), tied, tmp_path, ".list", 40)
        > 10
    )


def test_components_that_htk_would_pass_over(tmp_path):
    light = HMMS.replace("1 0.25", "1 1e-5").replace("3 0.75", "3 0.99999")
    assert load_model(written(tmp_path, "m.mmf", MACROS + light)).outputs.components == 1
    model = load_model(written(tmp_path, "m.mmf", MACROS + HMMS))
    floored = replace(model.outputs, weights=np.array([1e-5, 1 - 1e-5, 1]))
    export_model(replace(model, outputs=floored), tmp_path / "out.mmf")
    assert load_model(tmp_path / "out.mmf").outputs.components == 2


def test_an_mmf_keeps_the_name_that_released_statistics_know_it_by(tmp_path):
    (tmp_path / "x.mmf").write_text(MACROS + HMMS)
    assert load_model(tmp_path / "x.mmf").fingerprint.startswith("e274cf51b5d35e01")
