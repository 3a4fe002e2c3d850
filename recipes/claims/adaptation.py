"""Gauvain and Lee: speaker adaptation and sex-dependent models, with monophones and a word-pair grammar.

usage: python -m claims.adaptation librispeech
"""

import sys
from dataclasses import replace

from claims.corpora import ONE_THREAD, Split, first_seconds, librispeech_speakers, speaker_decoder, where
from claims.records import Record, of_speaker, recognised
from hmmkit import (
    Adaptation,
    Decoder,
    Features,
    Labels,
    Model,
    Training,
    load_features,
    load_model,
    train_bw,
    train_map,
)
from hmmkit.adaptation.empirical_bayes import estimate_prior

MINUTES = (2, 5, 13)


def dependent(seed: Model, speech: Features) -> Model:
    """ML training on one speaker. The seed gives the first alignment, and any state without frames."""
    settings = Training(iterations=2, mixtures=16, frames_per_component=50, variance_floor=0.1)
    return train_bw(replace(seed, outputs=seed.outputs.unmixed()), speech, settings, resources=ONE_THREAD)


def one_speaker(
    record: Record, speech: Split, decoder: Decoder, by_sex: dict[str, Model], settings: Adaptation
) -> None:
    independent, test = decoder.model, speech.test

    def tested(system: str, model: Model) -> None:
        record.score(system, "words", test, recognised(decoder, model, test))

    tested("independent", independent)
    both = zip(*(recognised(decoder, model, test).transcripts for model in by_sex.values()), strict=True)
    likelier = (
        max(pair, key=lambda each: float("-inf") if each.score is None else each.score) for pair in both
    )
    record.score("by-sex", "words", test, Labels(tuple(likelier)))
    for minutes in MINUTES:
        if speech.training.lengths.sum() * independent.front_end.frame_shift >= 60 * minutes:
            own = first_seconds(speech.training, 60 * minutes)
            tested(f"dependent-{minutes}", dependent(independent, own))
            for name, seed in (
                ("adapted", independent),
                ("adapted-by-sex", by_sex[own.utterances[0].value("sex")]),
            ):
                tested(f"{name}-{minutes}", train_map(seed, own, settings, resources=ONE_THREAD))


def main(part: str) -> None:
    record, model = Record("adaptation", part, of_speaker), load_model("test-clean.hmm")
    training, speakers = load_features("test-clean.map38.feats"), librispeech_speakers()
    tau = estimate_prior(model, training, resources=ONE_THREAD).facts["tau"]
    print(f"tau from the training speakers: {tau:.1f}")
    settings = Adaptation(tau=tau, segmental=True, update=("outputs",), iterations=3)
    by_sex = {
        sex: train_map(
            model, where(training, lambda u, sex=sex: u.value("sex") == sex), settings, resources=ONE_THREAD
        )
        for sex in "FM"
    }
    for speech in speakers.values():
        one_speaker(record, speech, speaker_decoder(model, speech.test), by_sex, settings)
    record.save()


if __name__ == "__main__":
    main(sys.argv[1])
