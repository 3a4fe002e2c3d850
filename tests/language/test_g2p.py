import sys

import pytest

from hmmkit.language import spanish
from hmmkit.language.word_list import read_word_list
from tests.fuzzing import survives

SPANISH = {
    "cero": "th e r o", "cuatro": "k w a t r o", "seis": "s e j s", "siete": "s j e t e", "ocho": "o ch o",
    "nueve": "n w e b e", "hombro": "o m b r o", "Muñeca": "m u ny e k a", "queso": "k e s o",
    "guerra": "g e rr a", "pingüino": "p i n g w i n o", "gente": "x e n t e", "agua": "a g w a",
    "honra": "o n rr a", "rey": "rr e j", "y": "i", "muy": "m w i", "yo": "y o", "calle": "k a ll e",
    "día": "d i a", "país": "p a i s", "examen": "e k s a m e n", "acción": "a k th j o n",
    "envío": "e m b i o", "ciudad": "th j u d a d", "auto": "a w t o", "¿qué?": "k e", "guía": "g i a",
}  # fmt: skip


@pytest.mark.parametrize(("word", "phones"), SPANISH.items())
def test_spanish(word, phones):
    assert spanish.pronounce(word) == tuple(phones.split())
    assert set(phones.split()) <= set(spanish.PHONES)


def test_american_spanish():
    assert spanish.pronounce("cepillo", american=True) == tuple("sepiyo")


def test_exceptions_give_phones_or_a_respelling(run, tmp_path):
    (tmp_path / "w").write_bytes("학교\r\n물고기\r\nTV\r\n".encode())
    (tmp_path / "e").write_text("물고기 물꼬기\ntv t i b i\n", encoding="utf-8")
    result = run("g2p", tmp_path / "w", "--language", "ko", "--exceptions", tmp_path / "e")
    assert result.stdout == "TV\tt i b i\n물고기\tm u l kk o g i\n학교\th a kf kk yo\n"


def test_all_problems_are_listed_and_nothing_is_written(run, tmp_path):
    words, exceptions = tmp_path / "w", tmp_path / "e"
    words.write_text("uno\n42\n\nh\n")
    exceptions.write_text("dos d o zz\n")
    result = run("g2p", words, "--language", "es", "--exceptions", exceptions, "-o", tmp_path / "o", code=1)
    for part in (f"{words}:2: cannot pronounce '42'", f"{words}:4:", f"{exceptions}:1: 'zz'"):
        assert part in result.stderr
    assert not (tmp_path / "o").exists()


@pytest.fixture
def g2p(run, tmp_path, monkeypatch):
    """Run the command on these words, beside a small lexicon."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lexicon").write_text("BAT B A T\nTAB T A B\nTAT T A T\nTA T A\nTA T E\n<unk> spn\n")

    def invoke(words, *arguments, code=0):
        (tmp_path / "w").write_text(words, encoding="utf-8")
        return run("g2p", "w", *arguments, code=code)

    return invoke


def test_a_lexicon_gives_its_own_words_and_guesses_for_others(g2p):
    assert g2p("ta báb <unk>", "--from", "lexicon").stdout == "<unk>\tspn\nbáb\tB A B\nta\tT A\nta\tT E\n"
    first, second = g2p("bab", "--from", "lexicon", "--variants", 2).stdout.splitlines()
    assert first == "bab\t1.0 B A B" and second.startswith("bab\t0.") and second.endswith(" B E B")


def test_exceptions_to_a_lexicon(g2p, tmp_path):
    (tmp_path / "e").write_text("bat B E T\n42 batab\n")
    assert g2p("42 bat", "--from", "lexicon", "--exceptions", "e").stdout == "42\tB A T A B\nbat\tB E T\n"
    (tmp_path / "e").write_text("bat B Q T\n")
    errors = g2p("bat\n42\nжук", "--from", "lexicon", "--exceptions", "e", code=1).stderr
    for part in ("e:1: 'Q'", "w:2: cannot pronounce '42'", "w:3: cannot pronounce 'жук'"):
        assert part in errors


def test_one_source_of_pronunciations_is_needed(g2p):
    assert "either --from" in g2p("uno", code=2).stderr
    assert "either --from" in g2p("uno", "--from", "lexicon", "--language", "es", code=2).stderr
    assert "--variants needs --from" in g2p("uno", "--language", "es", "--variants", 2, code=2).stderr


def test_only_built_in_languages_work_without_the_extra(g2p, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    assert g2p("cero", "--language", "ES_419").stdout == "cero\ts e r o\n"
    assert "'synth' extra" in g2p("un", "--language", "fr", code=1).stderr


def test_word_lists_keep_their_order_unless_they_have_counts(tmp_path):
    path = tmp_path / "w"
    path.write_text("# note\nb\na c\nb\n")
    assert list(read_word_list(path).items()) == [("b", f"{path}:2"), ("a", f"{path}:3"), ("c", f"{path}:3")]
    path.write_text("a 9\nb\t10\n")
    assert list(read_word_list(path)) == ["b", "a"]


def test_word_list_fuzz(tmp_path):
    assert survives(read_word_list, "uno 12\ndos 3\n한글 1\n", tmp_path, ".txt")
