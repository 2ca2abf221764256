"""Tell which microphones are dead, from their levels."""

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.dsp.free_field import response_of

_DEAD_RATIO = 0.01  # a microphone below this share of the others' median power may be dead
_ALIVE_RATIO = 0.1  # a microphone above this share of the others' median power may be alive
# To count as alive again, a microphone's power must also rise by this factor over what it was
# while low. A room that merely falls quiet gives no such rise.
_MIN_RISE = 4.0
_EVIDENCE_BLOCKS = 8  # blocks of evidence that change a microphone's state: a quarter of a second
_MIN_TALKER_DISTANCE = 0.2  # m: the closest that a talker is assumed to come to a microphone


class Health:
    """Compares each microphone's power with the median of the others'.

    A quiet room, in which a dead microphone's converter is as loud as the live ones, is evidence
    of nothing, and nor is digital silence.
    """

    def __init__(self, array: MicrophoneArray) -> None:
        # A talker close to one microphone of a pair, or to one array of a group, makes the others
        # look dead, and no median outvotes that. So allow for the loss by the inverse square law.
        lacks_majority = len(array) == 2 or isinstance(array, ArrayGroup)
        self._allowance = (
            (1 + 2 * response_of(array).extent / _MIN_TALKER_DISTANCE) ** 2
            if lacks_majority
            else 1.0
        )
        self._evidence = [0] * len(array)  # blocks that speak against each one's state
        self._low_power = [0.0] * len(array)
        self.dead: tuple[int, ...] = ()
        self.failing: tuple[int, ...] = ()  # low in the last block, but not yet called dead

    def update(self, powers: list[float]) -> None:
        """Update `dead` and `failing` from one block's power at each microphone."""
        if not (self.dead or any(self._evidence)) and min(powers) > _DEAD_RATIO * max(powers):
            return
        dead, failing = set(self.dead), []
        live_powers = sorted(power for m, power in enumerate(powers) if power and m not in dead)
        live_powers = live_powers or sorted(filter(None, powers))
        for m, power in enumerate(powers if live_powers else ()):
            others = list(live_powers)
            if power in others and len(others) > 1:
                others.remove(power)
            reference = others[(len(others) - 1) // 2] / self._allowance
            low = power < _DEAD_RATIO * reference
            if low:
                self._low_power[m] += (power - self._low_power[m]) / 2
            if low or (power > _ALIVE_RATIO * reference and power > _MIN_RISE * self._low_power[m]):
                self._evidence[m] = 0 if low == (m in dead) else self._evidence[m] + 1
            if self._evidence[m] == _EVIDENCE_BLOCKS:
                dead ^= {m}
                self._evidence[m] = 0
            if low and m not in dead:
                failing.append(m)
        self.dead, self.failing = tuple(sorted(dead)), tuple(failing)


class GroupHealth:
    """Checks each array by itself, and all together to find one that is dead as a whole."""

    def __init__(self, group: ArrayGroup) -> None:
        self._monitors = [(member.columns, Health(member.array)) for member in group.members]
        self._monitors.append((slice(0, len(group)), Health(group)))
        self.dead: tuple[int, ...] = ()
        self.failing: tuple[int, ...] = ()

    def update(self, powers: list[float]) -> None:
        """Update `dead` and `failing` from one block's power at each microphone."""
        dead, failing = set(), set()
        for columns, monitor in self._monitors:
            monitor.update(powers[columns])
            dead |= {columns.start + m for m in monitor.dead}
            failing |= {columns.start + m for m in monitor.failing}
        self.dead, self.failing = tuple(sorted(dead)), tuple(sorted(failing - dead))
