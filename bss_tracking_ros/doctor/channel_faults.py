"""Findings on the stream and its channels, given what each is used for."""

from collections.abc import Iterator, Sequence

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.doctor.channels import Channel, Kind
from bss_tracking_ros.doctor.findings import Finding, listed

_MAX_CLIPPED = 0.001  # a channel with more than this share of clipped samples has a fault
# A DC offset above this share of full scale is a fault. So is a fifth of it, if that exceeds the
# signal.
_MAX_OFFSET = 0.05
_MAX_GAIN_DB = 10.0  # dB by which a microphone's level may differ from the median
_WIRING_ADVICE = "Check its wiring and its mixer setting, or leave it out of 'channels'."
_RAW_ADVICE = "Name only raw microphones in 'channels'."
_FIRMWARE_ADVICE = (
    "Install the firmware that gives the raw microphones, and record all channels from the"
    " hardware device, not through a mixer that converts them."
)
# For each kind of channel that is no microphone: the finding's topic, its words, and the advice.
_KINDS = {
    Kind.DEAD: ("dead", "is dead", _WIRING_ADVICE),
    Kind.NOISE: ("noise", "carries only noise", _WIRING_ADVICE),
    Kind.NOISY: ("noise", "is noisy", _WIRING_ADVICE),
    Kind.UNRELATED: ("unrelated", "is not a microphone of this array", _RAW_ADVICE),
    Kind.COPY: ("copy", "is a copy", "Check the wiring and the routing: one of the two is lost."),
    Kind.PROCESSED: (
        "processed",
        "is processed, as by a beamformer, gain control or noise suppression",
        _RAW_ADVICE,
    ),
    Kind.PLAYBACK: (
        "playback",
        "is a playback loopback",
        "Name it as 'playback_channel', and not in 'channels'.",
    ),
}


def stream_faults(channels: list[Channel], array: MicrophoneArray | None) -> Iterator[Finding]:
    """What is wrong with the stream as a whole."""
    count = len(channels)
    live = [channel for channel in channels if channel.kind is not Kind.DEAD]
    if array is not None:
        try:
            array.check_channel_count(count)
        except InputError as error:
            text = f"{str(error)[0].upper()}{str(error)[1:].partition('; say which')[0]}."
            if count <= 2 and count < len(array) + (count == 1):
                yield Finding("firmware", text, _FIRMWARE_ADVICE)
            else:
                advice = "Record every channel, and name the microphones' in 'channels'."
                yield Finding("count", text, advice)
    elif count == 1:
        yield Finding(
            "firmware", "The audio is mono, and an array needs 2 channels.", _FIRMWARE_ADVICE
        )
    if not live:
        advice = "Check that this is the right device, and that it is not muted."
        yield Finding("silence", "Every channel is silent.", advice)
    elif len(live) > 1 and all(channel.original is not None for channel in live[1:]):
        text = f"Every channel with a signal is a copy of channel {live[0].number}."
        yield Finding("firmware", text, _FIRMWARE_ADVICE)


def channel_faults(channels: list[Channel], used: Sequence[int]) -> Iterator[Finding]:
    """What is wrong with the channels that are `used` as microphones."""
    microphones = [channels[number] for number in used]
    for channel in microphones:
        name, where = f"Channel {channel.number}", (channel.number,)
        if channel.invalid:
            text = f"{name} has samples that are not numbers ({channel.invalid:.2%})."
            yield Finding("invalid", text, "Check the sample format.", channels=where)
        if channel.kind is Kind.COPY and channel.original not in used:
            continue
        if not channel.usable:
            topic, what, advice = _KINDS[channel.kind]
            yield Finding(topic, f"{name} {what}: {channel.evidence}.", advice, channels=where)
            continue
        if channel.inverted:
            text = f"{name} has the opposite polarity to the other microphones."
            yield Finding("polarity", text, "Swap its two signal wires.", channels=where)
        if abs(channel.gain) > _MAX_GAIN_DB:
            how = f"{abs(channel.gain):.0f} dB {'louder' if channel.gain > 0 else 'quieter'}"
            advice = "Give all the same gain, and check that no opening is covered."
            yield Finding("gain", f"{name} is {how} than the others.", advice, channels=where)
    working = [channel for channel in microphones if channel.usable]
    # A signal of a few quantization steps is often at its extremes without clipping.
    if clipped := [c for c in working if c.clipped > _MAX_CLIPPED and c.level > -60]:
        text = f"clipped, in up to {max(c.clipped for c in clipped):.1%} of the samples."
        yield _shared("clipped", clipped, text, "Lower the capture gain.")
    if shifted := [c for c in working if _has_offset(c)]:
        text = f"offset from zero by up to {max(abs(c.offset) for c in shifted):.0%} of full scale."
        advice = "Turn on the device's high-pass filter, and check the sample format."
        yield _shared("offset", shifted, text, advice)


def _has_offset(channel: Channel) -> bool:
    return abs(channel.offset) > max(_MAX_OFFSET / 5, min(_MAX_OFFSET, 10 ** (channel.level / 20)))


def _shared(topic: str, channels: list[Channel], text: str, advice: str) -> Finding:
    """One finding about all of `channels`."""
    numbers = tuple(channel.number for channel in channels)
    subject = f"Channels {listed(numbers)} are" if numbers[1:] else f"Channel {numbers[0]} is"
    return Finding(topic, f"{subject} {text}", advice, channels=numbers)
