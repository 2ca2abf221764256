"""Tell which microphones are dead, from their levels."""

from bss_tracking_ros.core.array import MicrophoneArray
from bss_tracking_ros.core.array_group import ArrayGroup
from bss_tracking_ros.dsp.grid import extent

_LOW = 0.01  # of the others' power: a microphone that hears less may be dead
_NORMAL = 0.1  # and one that hears more may be alive
_RISE = 4.0  # over its own power while it was low, which a quiet room does not give it
_BLOCKS = 8  # of evidence that change the verdict: a quarter of a second
_NEAREST = 0.2  # metres from a talker to a microphone


class Health:
    """Compares each microphone's power with the median of the others'.

    A quiet room, in which a dead microphone's converter is as loud as the live ones, is evidence
    of nothing, and nor is digital silence.
    """

    def __init__(self, array: MicrophoneArray) -> None:
        # A pair has no median to outvote a talker who is close to one of them, nor have arrays.
        apart = len(array) == 2 or isinstance(array, ArrayGroup)
        self._allowance = (1 + 2 * extent(array) / _NEAREST) ** 2 if apart else 1.0
        self._evidence = [0] * len(array)  # blocks that speak against the verdict
        self._low_power = [0.0] * len(array)
        self.dead: tuple[int, ...] = ()
        self.failing: tuple[int, ...] = ()  # low in the last block, but not yet called dead

    def update(self, powers: list[float]) -> None:
        """Judge by one block's power at each microphone."""
        if not (self.dead or any(self._evidence)) and min(powers) > _LOW * max(powers):
            return
        dead, failing = set(self.dead), []
        heard = sorted(power for m, power in enumerate(powers) if power and m not in dead)
        heard = heard or sorted(filter(None, powers))
        for m, power in enumerate(powers if heard else ()):
            others = list(heard)
            if power in others and len(others) > 1:
                others.remove(power)
            usual = others[(len(others) - 1) // 2] / self._allowance
            low = power < _LOW * usual
            if low:
                self._low_power[m] += (power - self._low_power[m]) / 2
            if low or (power > _NORMAL * usual and power > _RISE * self._low_power[m]):
                self._evidence[m] = 0 if low == (m in dead) else self._evidence[m] + 1
            if self._evidence[m] == _BLOCKS:
                dead ^= {m}
                self._evidence[m] = 0
            if low and m not in dead:
                failing.append(m)
        self.dead, self.failing = tuple(sorted(dead)), tuple(failing)


class GroupHealth:
    """Judges each array by itself, and all together to find one that is dead as a whole."""

    def __init__(self, group: ArrayGroup) -> None:
        self._judges = [(member.columns, Health(member.array)) for member in group.members]
        self._judges.append((slice(0, len(group)), Health(group)))
        self.dead: tuple[int, ...] = ()
        self.failing: tuple[int, ...] = ()

    def update(self, powers: list[float]) -> None:
        """Judge by one block's power at each microphone."""
        dead, failing = set(), set()
        for columns, judge in self._judges:
            judge.update(powers[columns])
            dead |= {columns.start + m for m in judge.dead}
            failing |= {columns.start + m for m in judge.failing}
        self.dead, self.failing = tuple(sorted(dead)), tuple(sorted(failing - dead))
