"""The parameters of `variational-em`."""

from dataclasses import dataclass

from bss_tracking_ros.core.parameters import parameter


@dataclass(frozen=True)
class Parameters:
    """The parameters of the separation algorithm `variational-em`."""

    start: str = parameter(
        "streams",
        "`streams` starts from the default separator's; `blind` from directions and masks.",
        choices=("streams", "blind"),
    )
    filters: str = parameter(
        "independent",
        "`coupled` learns how the filters of up to 4 microphones drift together, as in the paper;"
        " `block-wise` is its baseline.",
        choices=("independent", "coupled", "block-wise"),
    )
    iterations: int = parameter(8, "Rounds of EM for each segment.", (1, 1000))
    components: int = parameter(25, "Spectra in each speaker's NMF.", (1, 200))
    window: float = parameter(0.128, "Seconds in the STFT's window.", (0.016, 0.256))
    segment: float = parameter(
        10.0, "Seconds that are separated at once; memory grows with it.", (2, 60)
    )
    dereverberate: bool = parameter(True, "Remove late reverberation first.")
    denoise: bool = parameter(True, "Remove each stream's steady noise last.")
    blend: float = parameter(
        0.3, "The share of the default separator's streams in the result.", (0, 1)
    )
    lookback: float = parameter(
        0.7, "Seconds before a track's birth at which its stream starts.", (0, 3)
    )
