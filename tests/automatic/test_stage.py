import numpy as np

from hmmkit import Adaptation, Resources, Training, train_bw, train_map
from hmmkit.automatic.stage import Stage, run_recipe
from tests.training import voices


def test_a_recipe_goes_on_from_a_given_model_and_resumes_stage_by_stage(tmp_path, caplog):
    rng = np.random.default_rng(0)
    start = voices.true_model(rng, components=1, spread=0.7)
    speech = voices.speech(rng, start, {"anna": voices.random_voice(rng, 4, 0.3)}, 10)
    adaptation, training = Adaptation(iterations=1), Training(iterations=2)
    recipe = [Stage("MAP", train_map, speech, adaptation), Stage("Baum-Welch", train_bw, speech, training)]
    run_recipe(recipe[:1], Resources(checkpoint=tmp_path / "progress"), start)
    caplog.set_level("INFO")
    caplog.clear()
    model = run_recipe(recipe, Resources(checkpoint=tmp_path / "progress"), start)
    assert "resuming" in caplog.text and "log posterior" not in caplog.text
    assert model.fingerprint == train_bw(train_map(start, speech, adaptation), speech, training).fingerprint
