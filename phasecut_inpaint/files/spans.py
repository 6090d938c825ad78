"""START:STOP, in samples, seconds or milliseconds."""

import re
from fractions import Fraction

from phasecut_solvers import InputError

_TIME = re.compile(r"\s*(\d{1,15}\.?\d{0,20}|\.\d{1,20})?\s*(ms|s)?\s*", re.I | re.ASCII)
_SECONDS = {"s": Fraction(1), "ms": Fraction(1, 1000)}


def parse_span(option: str, text: str, length: int, rate: int | None) -> range:
    """The samples that `text` names, counted from 0 with STOP excluded.

    An end left out is the file's. A unit on one end holds for both, as in `20:35ms`. Times round
    to the nearest sample.
    """
    ends = [match for part in text.split(":") if (match := _TIME.fullmatch(part))]
    if text.count(":") != 1 or len(ends) != 2:
        raise InputError(f"{option} {text}: expected START:STOP, such as 300:500 or 20ms:35ms")
    positions = []
    for end, default in zip(ends, (0, length), strict=True):
        unit = end[2] or ends[1][2] or ends[0][2]
        position = Fraction(end[1] or default)
        if end[1] and unit:
            if rate is None:
                raise InputError(f"{option} {text}: this file has no sample rate; pass --rate")
            position = Fraction(round(position * _SECONDS[unit.lower()] * rate))
        if position.denominator != 1:
            raise InputError(f"{option} {text}: samples are whole numbers; add s or ms for a time")
        positions.append(int(position))
    start, stop = positions
    if max(start, stop) > length:
        raise InputError(f"{option} {text}: out of range for a file of {length} samples")
    if start >= stop:
        raise InputError(f"{option} {text}: START must come before STOP")
    return range(start, stop)
