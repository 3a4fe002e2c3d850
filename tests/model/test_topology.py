import pytest

from hmmkit.errors import InputError
from hmmkit.model.topology_file import TopologyFile
from tests.fuzzing import survives


@pytest.mark.parametrize(
    ("name", "outputs", "shortest"),
    [("left-to-right", 5, 5), ("bakis", 5, 3), ("ergodic", 5, 1), ("silence", 3, 2)],
)
def test_shipped_topologies(name, outputs, shortest):
    topology, probabilities = TopologyFile(name).prototype(5)
    assert (topology.outputs, topology.min_frames) == (outputs, shortest)
    assert sum(probabilities) == pytest.approx(topology.exit)  # one for each node but the exit


def test_seven_arcs_carry_the_outputs_b_m_e():
    topology, _ = TopologyFile("seven-arcs").prototype(3)
    emitting = {
        (arc.source - 1, arc.target - 1): "BME"[arc.output] for arc in topology.transitions if arc.output >= 0
    }
    assert emitting == {
        (0, 0): "B",
        (0, 1): "B",
        (1, 1): "M",
        (1, 2): "M",
        (2, 2): "E",
        (2, 3): "E",
        (0, 2): "M",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("jump = [0, 1]", "did you mean 'jumps'"),
        ("jumps = [0, 2]", "1 among them"),
        ("jumps = [0, 1]\nprobabilities = [1, 0]", "positive number"),
        ('arcs = [{from = "entry", to = 0}, {from = 0, to = 1}, {from = 0, to = "exit"}]', "in and out"),
        (
            'arcs = [{from = "entry", to = 0}, {from = 0, to = 0, output = ""}, {from = 0, to = "exit"}]',
            "later state",
        ),
    ],
)
def test_bad_topologies_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        TopologyFile(tmp_path / "mine.toml").prototype(3)


@pytest.mark.parametrize("name", ["bakis", "seven-arcs"])
def test_fuzzed_topologies_give_clean_errors(tmp_path, name):
    survives(
        lambda path: TopologyFile(path).prototype(3), TopologyFile(name).path.read_bytes(), tmp_path, ".toml"
    )
