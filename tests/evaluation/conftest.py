import pytest

from tests.toy import TUNES, tune_corpus


@pytest.fixture(scope="session")
def tunes(tmp_path_factory, run):
    """A folder with corpus.tsv, its features, and a model trained on them: words.hmm."""
    folder = tmp_path_factory.mktemp("tunes")
    table, features = tune_corpus(folder, list(TUNES) * 8), folder / "corpus.feats"
    run("featurize", table, "-o", features)
    run("init-linear", features, "--states", 5, "-o", folder / "0.hmm")
    run("train-bw", folder / "0.hmm", features, "--iterations", 3, "-o", folder / "words.hmm")
    return folder
