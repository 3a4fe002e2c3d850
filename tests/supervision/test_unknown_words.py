"""Every command has the same policy for a word that the lexicon lacks."""

import pytest

import hmmkit
from hmmkit.language.normalisation import NOISE
from hmmkit.supervision.oov import look_up_text
from tests import toy

LEXICON = "lmh l m h\nhml h m l\nlhl l h l\nmlh m l h\nlm l m\nhm h m\n"
SPELLED = {"rise": "lmh", "fall": "hml", "hill": "lhl"}
TEXTS = ["rise fall", "fall hill", "hill rise", "rise", "fall rise hill"] * 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    """One transcript has a word that can be guessed, and one a word in another script."""
    folder = tmp_path_factory.mktemp("oov")
    text = toy.tune_corpus(folder, TEXTS, "said").read_text()
    for word, spelled in SPELLED.items():
        text = text.replace(word, spelled)
    text = text.replace("lmh hml", "lmhhml", 1).replace("hml lhl", "hml 丘", 1)
    (folder / "t.tsv").write_text(text, encoding="utf-8")
    (folder / "w.dic").write_text(LEXICON)
    run("featurize", folder / "t.tsv", "-o", folder / "t.feats")
    run("init-linear", folder / "t.feats", "--lexicon", folder / "w.dic", "-o", folder / "0.hmm")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("command", ["train", "init-linear", "init-entropic"])
def test_a_new_model_learns_from_all_the_speech(run, tmp_path, command):
    call = (command, "t.feats", "--lexicon", "w.dic", "-o", tmp_path / "m.hmm")
    log = run(*call).stderr
    assert "guessed 1 words that the lexicon lacks: lmhhml (l m h h m l)" in log
    assert "no pronunciation for '丘': taken as spoken noise" in log
    assert "10 utterances used, 0 skipped" in log
    assert "lmhhml" in hmmkit.load_model(tmp_path / "m.hmm").lexicon.entries
    refusal = run(*call, "--strict", code=1).stderr
    assert "no pronunciation for 'lmhhml'" in refusal and "no pronunciation for '丘'" in refusal


@pytest.mark.parametrize("command", ["train-bw", "train-skm", "train-map"])
def test_a_later_step_keeps_the_same_speech(run, folder, tmp_path, command):
    table = tmp_path / "more.tsv"
    table.write_text(f"audio\ttext\n{folder}/said0.wav\thmllhl\n{folder}/said1.wav\thml 谷\n", "utf-8")
    call = (command, "0.hmm", table, "--iterations", 1, "-o", tmp_path / "m.hmm")
    log = run(*call).stderr
    assert "guessed 1 words" in log and "'谷': taken as spoken noise" in log
    assert "2 utterances used, 0 skipped" in log
    assert "no pronunciation for 'hmllhl'" in run(*call, "--strict", code=1).stderr


def test_a_lexicon_with_none_of_the_words_trains_no_model_of_noise(run, tmp_path):
    (tmp_path / "other.dic").write_text("да d a\nнет n e t\n", "utf-8")
    for command in ("train", "init-linear"):
        log = run(
            command, "t.feats", "--lexicon", tmp_path / "other.dic", "-o", tmp_path / "m.hmm", code=1
        ).stderr
        assert "no utterance is left to train on" in log and "lhl" in log


def test_only_a_model_with_an_hmm_for_noise_takes_a_word_as_noise():
    lexicon, texts = toy.lexicon_of(ab=["a b"]), [["AB", "丘"]]

    def readings(**options):
        found = look_up_text(texts, lexicon, **options)
        return [token.readings for token in found.pronounced(lexicon.normaliser.tokens(texts[0]))]

    assert readings(guess=True) == readings(guess=True, phones={"a", "b", "spn"}) == [(("ab",),), ((NOISE,),)]
    assert readings(guess=False) == readings(guess=True, phones={"a", "b"}) == [(("ab",),), ()]


def test_a_word_is_guessed_once_however_many_parts_and_passes_meet_it(run, folder, tmp_path, monkeypatch):
    monkeypatch.setattr("hmmkit.training.runner.KEPT_FRAMES", 0)
    monkeypatch.setattr("hmmkit.training.runner.PART_FRAMES", 100)
    rows = "".join(f"{folder}/said{number}.wav\thmllhl 谷\n" for number in range(3))
    (tmp_path / "more.tsv").write_text(f"audio\ttext\n{rows}", "utf-8")
    log = run("train-bw", "0.hmm", tmp_path / "more.tsv", "--iterations", 2, "-o", tmp_path / "m.hmm").stderr
    assert (log.count("guessed"), log.count("spoken noise"), log.count("3 utterances used")) == (1, 1, 2)


def test_timed_phones_need_no_guess(run, tmp_path):
    (tmp_path / "t.txt").write_text("lmh hml")
    run(
        "align",
        "0.hmm",
        "said0.wav",
        "-l",
        tmp_path / "t.txt",
        "--verbatim",
        "-o",
        labels := tmp_path / "a.labels",
    )
    labels.write_text(labels.read_text().replace("\tlmh\t", "\tlmhm\t").replace("\thml\t", "\t丘\t"), "utf-8")
    call = ("t.feats", "--where", "id=said0", "-l", labels, "-o", tmp_path / "m.hmm")
    assert "pronunciation for" not in (log := run("init-linear", *call, "--lexicon", "w.dic").stderr)
    assert "spn" not in hmmkit.load_model(tmp_path / "m.hmm").hmm_set.phones
    assert "guessed" not in log + run("train-bw", "0.hmm", *call, "--iterations", 1).stderr


def test_a_checkpoint_of_guesses_does_not_answer_a_strict_run(folder, tmp_path):
    model, once = hmmkit.load_model("0.hmm"), hmmkit.Training(iterations=1)
    speech = hmmkit.featurize(
        [hmmkit.Utterance("u", audio=folder / "said0.wav", text="hmllhl")], model.front_end
    )
    hmmkit.train_bw(model, speech, once, resources=hmmkit.Resources(checkpoint=tmp_path / "c"))
    with pytest.raises(hmmkit.InputError, match="no pronunciation for 'hmllhl'"):
        hmmkit.train_bw(
            model, speech, once, resources=hmmkit.Resources(checkpoint=tmp_path / "c", strict=True)
        )


@pytest.mark.parametrize("command", [["correct"], ["train-map", "--unsupervised"]])
def test_strict_refuses_an_unknown_word_of_a_training_grammar(run, tmp_path, command):
    (tmp_path / "g.gram").write_text("#JSGF V1.0; grammar g; public <a> = lmh | hmllhl;")
    call = (*command, "0.hmm", "t.feats", "--where", "id=said3", "--grammar", tmp_path / "g.gram", "--strict")
    assert "'hmllhl' has no pronunciation" in run(*call, "-o", tmp_path / "m.hmm", code=1).stderr
