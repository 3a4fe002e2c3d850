import string

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.lexicon_text import read_lexicon
from hmmkit.language import korean, spanish
from hmmkit.language.phone_classes import classes_for, load_phone_classes
from tests.fuzzing import survives

SAMPLE = '[groups]\nvowel = "a i"\nstop = ["p", "t"]\n\n[questions]\nfront = "i t"\n'


@pytest.mark.parametrize(("name", "phones"), [("korean", korean.PHONES), ("spanish", spanish.PHONES)])
def test_shipped_classes_hold_the_phones_of_g2p(name, phones):
    classes = load_phone_classes(name)
    assert classes.groups.keys() == {*phones, "sil", "sp"}
    assert len(set(classes.questions.values())) == len(classes.questions) >= 30
    assert classes_for([*phones, "sil", "sp"]) == classes


def test_classes_take_the_spelling_of_the_model():
    classes = classes_for(["ah0", "ah1", "iy2", "m", "ng", "SIL"])
    assert classes.questions["vowel"] == {"ah0", "ah1", "iy2"}
    assert classes.questions["stressed"] == {"ah1", "iy2"}
    assert (classes.groups["ng"], classes.groups["SIL"]) == ("nasal", "silence")
    assert all(classes.questions.values())


def test_an4_is_english(data):
    assert classes_for(read_lexicon(data / "an4/etc/an4.dic").phones).groups["TH"] == "voiceless_fricative"


@pytest.mark.parametrize("phones", [string.ascii_lowercase, ["zero", "one"], ["sil"], ["1", "2"]])
def test_other_phone_sets_have_none(phones):
    assert classes_for(phones) is None


def test_a_users_file(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(SAMPLE)
    assert load_phone_classes(path).questions == {"vowel": {*"ai"}, "stop": {*"pt"}, "front": {*"it"}}
    path.write_text(SAMPLE.replace('"p"', '"a"').replace('"i t"', '"e"') + "bad = 1\n[group]\n")
    with pytest.raises(InputError) as error:
        load_phone_classes(path)
    assert sorted(problem.removeprefix(f"{path}:")[0] for problem in error.value.problems) == list("3678")


def test_fuzz(tmp_path):
    assert survives(load_phone_classes, SAMPLE, tmp_path, ".toml")
