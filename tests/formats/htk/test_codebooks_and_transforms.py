"""Discrete and tied-mixture models, and input transforms. Expected values are HTK 3.4.1's output."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hmmkit import decode
from hmmkit.errors import InputError
from hmmkit.formats.htk.exporting import export_model
from hmmkit.formats.htk.features import Parameters, as_kind, format_parameters, read_parameters
from hmmkit.formats.htk.importing import HtkImport
from hmmkit.formats.htk.mmf_outputs import stream_columns
from hmmkit.formats.load_features import load_features
from hmmkit.formats.load_model import import_models, load_model
from hmmkit.frontend.codebook import Codebook
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.projection import Projection, spliced
from hmmkit.model.semicontinuous import SemicontinuousOutputs
from hmmkit.model.topology import left_to_right
from tests import toy
from tests.fuzzing import survives

pytestmark = pytest.mark.usefixtures("in_tmp_path")

FRAMES = 3 * np.sin(np.arange(120).reshape(20, 6) ** 2)
HMM = '~h "a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 {} <TRANSP> 3 0 1 0 0 .5 .5 0 0 0 <ENDHMM>\n'
DISCRETE = "~o <MFCC_E_D_V> <STREAMINFO> 1 6\n" + HMM.format("<NUMMIXES> 3 <DPROB> 3288*2 1644")
STREAMS = "~o <MFCC_E_D_V> <STREAMINFO> 3 2 2 2\n" + HMM.format(
    "<NUMMIXES> 2 1 2 <STREAM> 1 <DPROB> 3288 682 <STREAM> 3 <DPROB> 0 32767 <STREAM> 2 <DPROB> 0"
)
POOL = "".join(f'~m "m{n}" <MEAN> 4 {n - 4} 0 1 0 <VARIANCE> 4 {n} 2 2 2\n' for n in range(1, 8))
TIED = f'~o <MFCC_E_D> <STREAMINFO> 2 4 2\n{POOL}~m "e1" <MEAN> 2 0 1 <VARIANCE> 2 3 4\n' + HMM.format(
    '<NUMMIXES> 7 1 <STREAM> 1 <TMIX> "m" 0.1*5 0 0.5 <STREAM> 2 <TMIX> e 1.0'
)
GAUSSIAN = HMM.format("<MEAN> 2 1 0 <VARIANCE> 2 4 9")
LINEAR = "326 0 5 3 1 6\n1 3 1 0 2\n1 1 0 0 0 0\n\n1 1 2 0 3\n0 0 1 1 0 0\n\n1 2 3 0 0\n0 0 0 0 1 1\n"
CASES = {
    "linear": (DISCRETE, LINEAR),
    "variances": (
        DISCRETE,
        "326 0 1 3 1 6\n1 3 1 0 2 1 1 0 0 0 0 .1 .1 .1 .1 .1 .1\n"
        "1 1 2 0 3 0 0 1 1 0 0 .2 .2 .3 .3 .2 .2\n1 2 3 0 0 0 0 0 0 1 1 1 .1 .1 .1 .5 .5\n",
    ),
    "tree": (
        DISCRETE,
        "326 1 5 5 1 6\n1 0 1 2 3 0 0 0 0 0 0\n1 1 2 0 0 2 0 0 0 0 0\n"
        "1 0 3 4 5 0 1 0 0 0 0\n1 2 4 0 0 0 0 3 0 0 0\n1 3 5 0 0 0 0 0 0 0 3\n",
    ),
    "streams": (
        STREAMS,
        "326 0 5 5 3 2 2 2\n1 1 1 0 2 1 1\n1 2 2 0 0 0 -1\n2 1 1 0 0 0 0\n3 1 1 0 2 1 2\n3 2 2 0 0 2 -2\n",
    ),
    "tied": (TIED, ""),
    "transform": (
        '~j "lda" <MMFIDMASK> * <MFCC_E_D> <LINXFORM> <VECSIZE> 6 <OFFSET> <BIAS> 2 1 2 <LOGDET> 3\n'
        "<BLOCKINFO> 1 6 <BLOCK> 1 <XFORM> 2 6 1 2 0 0 -1 0 0 .5 1 1 0 3\n"
        f'~o <VECSIZE> 2 <MFCC_E_D> <INPUTXFORM> ~j "lda"\n{GAUSSIAN}',
        "",
    ),
    "prequal": (
        "~o <VECSIZE> 4 <MFCC_E_D> <INPUTXFORM> <MMFIDMASK> * <MFCC_E> <PREQUAL> <LINXFORM> <VECSIZE> 2\n"
        "<BLOCKINFO> 1 2 <BLOCK> 1 <XFORM> 2 3 1 2 -1 0 1 1\n"
        + HMM.format("<MEAN> 4 1 0 0 0 <VARIANCE> 4 4 9 1 1"),
        "",
    ),
}
HVITE_SCORES = {
    **{"linear": -36.736710, "variances": -38.816143, "tree": -37.429855, "streams": -141.123245},
    **{"tied": -295.306976, "transform": -172.898209, "prequal": -245.322876},
}
# Text, and what HHEd -B wrote for it.
BINARY = {
    "linear": ("<DPROB> 3288*2 1644", "3a1c8cd802066c"),
    "tied": ('<TMIX> "m" 0.1*5 0 0.5', "3a1020226d22bff3333305000000003f000000"),
    "prequal": (
        CASES["prequal"][0].partition("<MFCC_E_D> ")[2].partition("\n~h")[0],
        "3a6d3a68202a203c4d4643435f453e3a6c3a5e3a06000000023a6200000001000000023a6300000001"
        "3a17000200033f80000040000000bf800000000000003f8000003f800000",
    ),
}


def written(mmf, table=""):
    Path("m.mmf").write_bytes(mmf if isinstance(mmf, bytes) else mmf.encode())
    if table:
        Path("m.mmf.vq").write_text(table)
    return "m.mmf"


def in_binary(case):
    text, binary = BINARY[case]
    assert text in CASES[case][0]
    return CASES[case][0].encode().replace(text.encode(), bytes.fromhex(binary))


def score(model, frames=FRAMES, kind="MFCC_E_D"):
    Path("u.htk").write_bytes(format_parameters(frames, 0.01, kind))
    return decode(model, load_features(["u.htk"]), jobs=1).transcripts[0].score


def frames_for(case):
    """HVite was given statics for the transform that comes before the deltas."""
    return (
        as_kind(Parameters(FRAMES[:, :3], 0.01, "MFCC_E"), "MFCC_E_D").frames if case == "prequal" else FRAMES
    )


@pytest.mark.parametrize("case", CASES)
def test_scores_equal_hvites_after_storing_and_exporting(case):
    load_model(written(*CASES[case])).save("m.hmm")
    model = load_model("m.hmm")
    export_model(model, "text.mmf")
    export_model(model, "binary.mmf", binary=True)
    scores = [
        score(each, frames_for(case)) for each in (model, load_model("text.mmf"), load_model("binary.mmf"))
    ]
    assert scores == pytest.approx([HVITE_SCORES[case]] * 3, abs=1e-3)


@pytest.mark.parametrize("case", BINARY)
def test_htks_binary_forms(case):
    model = load_model(written(in_binary(case), CASES[case][1]))
    assert score(model, frames_for(case)) == pytest.approx(HVITE_SCORES[case], abs=1e-3)


def test_an_imported_tied_mixture_model_trains(run):
    before = score(load_model(written(TIED)))
    Path("t.tsv").write_text("audio\ttext\nu.htk\ta\n")
    run("train-bw", "m.mmf", "t.tsv", "--iterations", 1, "-o", "m.hmm")
    after = load_model("m.hmm")
    assert after.occupancy == pytest.approx([20]) and after.outputs.beam == 10 and score(after) > before


@pytest.mark.parametrize(
    ("kind", "widths", "order"),
    [
        ("MFCC_0_D", (4, 2), [0, 1, 3, 4, 2, 5]),
        ("MFCC_E_D", (1, 3, 2), [0, 1, 2, 3, 4, 5]),
        ("MFCC_E_0_D", (6, 2), [0, 1, 2, 4, 5, 6, 3, 7]),
        ("MFCC_E_D_A", (3, 3, 3), [0, 1, 2, 3, 4, 5, 6, 7, 8]),
        ("MFCC_0_D_A", (2, 2, 2, 3), [0, 1, 3, 4, 6, 7, 2, 5, 8]),
        ("MFCC_E_N_D_A", (2, 2, 2, 2), [0, 1, 2, 3, 5, 6, 4, 7]),
        ("USER", (4, 2), [0, 1, 2, 3, 4, 5]),
    ],
)
def test_streams_hold_what_hvite_puts_in_them(kind, widths, order):
    assert np.concatenate(stream_columns(kind, widths)).tolist() == order


def test_a_model_of_symbols_takes_them_or_with_its_table_frames(run):
    model = load_model(written(DISCRETE.replace("<MFCC_E_D_V> <STREAMINFO> 1 6", "<DISCRETE>")))
    assert score(model, np.array([[1], [3]]), "DISCRETE") == pytest.approx(
        np.log(0.25 * 0.5 * 0.25), abs=1e-3
    )
    assert Path("u.htk").read_bytes()[8:] == bytes([0, 2, 0, 10, 0, 1, 0, 3])
    with pytest.raises(InputError, match="the symbol 4"):
        score(model, np.array([[1], [4]]), "DISCRETE")
    Path("set").mkdir()
    Path("set/vq").write_text(LINEAR)
    Path("set/config").write_text(
        "TARGETKIND = MFCC_E_D_V\nTARGETRATE = 100000\nNUMCEPS = 2\nVQTABLE = /old/vq\n"
    )
    for options in (["--codebook", "set/vq"], ["-c", "set/config"]):
        run("convert", "m.mmf", *options, "-o", "m.hmm")
        assert score(load_model("m.hmm")) == pytest.approx(HVITE_SCORES["linear"], abs=1e-3)


def test_qualifiers_that_hvite_adds_on_loading_come_from_the_model():
    written("~o <VECSIZE> 3 <MFCC_0_D_N_Z>" + HMM.format("<MEAN> 3 0 0 0 <VARIANCE> 3 1 1 1"))
    Path("config").write_text("TARGETKIND = MFCC_0\nTARGETRATE = 100000\nNUMCEPS = 1\nDELTAWINDOW = 3\n")
    front_end = import_models([Path("m.mmf")], HtkImport(config="config")).front_end
    assert (front_end.normalise, front_end.static_energy, front_end.deltas[0].span) == ("mean", False, 3)
    Path("config").write_text("TARGETKIND = MFCC_E_D_N_Z\nTARGETRATE = 100000\nNUMCEPS = 1\n")
    with pytest.raises(InputError, match="with TARGETKIND = MFCC_0_N_D_Z"):
        import_models([Path("m.mmf")], HtkImport(config="config"))


@pytest.mark.parametrize(
    ("mmf", "table", "message"),
    [
        (DISCRETE, "", "needs the VQ table"),
        (DISCRETE, CASES["streams"][1], r"has \[2, 1, 2\] codewords"),
        (DISCRETE, LINEAR.replace("0 5 3", "0 2 3"), "vq:1: full covariances"),
        (DISCRETE, LINEAR[:-4], "vq:9: a mean has 4 numbers, not 6"),
        (DISCRETE, LINEAR.replace("0 5 3", "0 5 2"), "vq:8: goes on after the 2 nodes"),
        (DISCRETE, LINEAR.replace("1 2 3 0 0", "1 3 3 0 0"), "numbered from 1, each once"),
        (DISCRETE, CASES["tree"][1].replace("3 4 5", "3 4 3"), "node 3 is missing, or has two parents"),
        (DISCRETE.replace("*2", "*999999999999"), LINEAR, "not the 3 of <NUMMIXES>"),
        (DISCRETE.replace("1644", "9000"), LINEAR, "sum to 1"),
        (DISCRETE.replace("<DPROB>", "<SWEIGHTS> 1 0.9 <DPROB>"), LINEAR, "stream weights"),
        (TIED.replace('"m3"', '"n3"'), "", 'needs a Gaussian ~m "m3"'),
        (TIED.replace("<STREAM> 2", "<STREAM> 1"), "", "each of its 2 streams once"),
        (CASES["prequal"][0].replace("_D>", "_D_Z>"), "", "with _E and _Z"),
        (CASES["prequal"][0].replace("<PREQUAL>", ""), "", "gives 2 values, not 4"),
    ],
    ids=range(14),
)
def test_faults_are_named(mmf, table, message):
    with pytest.raises(InputError, match=message):
        load_model(written(mmf, table))


@pytest.mark.parametrize("context", [None, 0, 2])
@pytest.mark.parametrize("kind", ["gaussian", "discrete", "semicontinuous"])
def test_an_export_with_a_projection_or_interleaved_streams_scores_as_the_model_does(run, kind, context):
    rng = np.random.default_rng(0)
    model = toy.random_model(rng, {"w": left_to_right(2)}, dimension=3)
    pools = tuple(toy.random_outputs(rng, 1, width, 4) for width in (2, 1))
    codebook = Codebook(
        {}, ((2, 0), (1,)), tuple(each.means for each in pools), (np.array([1, 3]), np.ones(1))
    )
    probabilities = rng.dirichlet(np.ones(4), (2, 2)).reshape(2, 8)
    outputs = {
        "gaussian": model.outputs,
        "discrete": DiscreteOutputs(codebook, probabilities, 0.03),
        "semicontinuous": SemicontinuousOutputs(codebook, probabilities, 0.03, pools),
    }
    projection = (
        None if context is None else Projection(2, context, rng.normal(size=(3, 4 * context + 3)) / 4)
    )
    model, frames = replace(model, outputs=outputs[kind], projection=projection), FRAMES[:, :3]
    expected = score(model, frames, "USER")
    export_model(model, "m.mmf")
    run("convert", "u.htk", "--splice", context or 0, "-o", "wide.htk")
    wide = read_parameters(Path("wide.htk")).frames
    assert wide == pytest.approx(spliced(frames, context or 0))
    assert score(load_model("m.mmf"), wide, "USER") == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("case", ["variances", "tree"])
def test_damaged_tables_give_clean_errors(tmp_path, case):
    mmf = Path(written(DISCRETE))

    def use(path):
        import_models([mmf], HtkImport(codebook=path)).outputs.observe(FRAMES.astype(np.float32))

    assert survives(use, CASES[case][1], tmp_path, ".vq", 60) > 20


@pytest.mark.parametrize("mmf", [STREAMS, TIED, CASES["transform"][0], *map(in_binary, BINARY)], ids=range(6))
def test_damaged_models_give_clean_errors(tmp_path, mmf):
    Path("fuzzed.mmf.vq").write_text(CASES["streams"][1] if mmf == STREAMS else LINEAR)
    assert survives(load_model, mmf, tmp_path, ".mmf", 40) > 15
