"""The fixed settings of `train`, for isolated words and for sentences, with cepstra and with an encoder."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Preset:
    sentences: bool
    encoder: bool = False
    alignment: bool = False  # plain monophones: context, LDA and SAT cost time, and give no better boundaries
    triphones: bool = False  # across words, for sentences of phones
    context_seconds: float = 500  # with less speech than this, phones stay free of context

    # Data augmentation
    max_copies: int
    target_seconds: float = 4500  # copies make the speech up to this much
    max_warp: float  # of the vocal tract's length
    noisy_share: float = 0.6  # of the copies
    snr_db: tuple[float, float] = (10, 35)
    speed_copy_seconds: float = 5400  # up to this much speech is also copied at two speeds, for triphones

    # The model
    state_seconds: float = 0.03  # of a whole word's usual duration, for each of its states
    word_floor: float  # the variance floor. Narrow states suffer most from a new voice, so it is high.
    phone_floor: float
    iterations: int  # at each mixture size
    pdf_smoothing: float
    frames_per_component: float  # of original speech; its copies count for less
    pooled_share: float = 0.5  # of the way that variances finally move to their mean

    # Triphones for sentences
    max_senones: float = math.inf
    lda_context: int = 4  # frames on each side
    lda_silence: float = 0.1  # the weight of a frame of silence
    splits: int = 6  # in which the final mixtures grow
    first_frames: int = 2_000_000  # about the most that train the first triphones
    sat_rounds: int = 2  # on one alignment
    transform_frames: int = 10_000  # at least so many of a speaker's give their transform

    # Cross-validation
    trained_frames: int = 1_000_000  # about the most that a model is trained on, to be tested
    held_out_frames: int = 2_000_000  # that the rounds of one estimate may train on
    tuning_words: int = 500  # fewer say too little about the decoder's weights

    # The boundary model
    annealing_passes: int = 14


WORDS = Preset(
    sentences=False,
    max_copies=24,
    max_warp=0.15,
    word_floor=0.4,
    phone_floor=0.4,
    iterations=2,
    pdf_smoothing=20.0,
    frames_per_component=4,
)
SENTENCES = Preset(
    sentences=True,
    max_copies=12,
    max_warp=0.06,
    word_floor=0.15,
    phone_floor=0.02,
    iterations=3,
    pdf_smoothing=5.0,
    frames_per_component=25,
    pooled_share=0.3,
)


def preset_for(*, sentences: bool, encoder: bool, alignment: bool = False) -> Preset:
    preset = SENTENCES if sentences else WORDS
    preset = _for_encoder(preset) if encoder else preset
    return replace(preset, alignment=True, max_copies=2, target_seconds=300) if alignment else preset


def _for_encoder(preset: Preset) -> Preset:
    return replace(
        preset,
        encoder=True,
        max_copies=16,
        target_seconds=1500,  # encoding them is most of the cost
        noisy_share=0.8,
        snr_db=(3, 25),
        state_seconds=0.08,
        word_floor=0.8,
        phone_floor=0.2 if preset.sentences else 0.8,
        pdf_smoothing=5.0,
        frames_per_component=100,
        pooled_share=0.5,
        lda_context=0,
        lda_silence=0.3,
    )
