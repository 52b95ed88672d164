"""A run of evenly spaced samples, which a reading may give in place of one value of an input."""

from typing import NamedTuple, TypedDict

from twin.numeric import Floats

MAX_SAMPLES = 10_000_000
MAX_RATE = 1e7  # samples a second
MAX_SECONDS = 366 * 86_400.0

# What loggers write for "no value": the ends of integer types, and rows of nines.
SENTINELS = frozenset(
    sign * float(code)
    for code in (999, 999.9, 6999, 7999, 9999, 9999.9, 99999, 999999, 2**15, 2**23, 2**31)
    for sign in (1, -1)
) | {float(code) for code in (2**15 - 1, 1 - 2**15, 2**16 - 1, 2**23 - 1, 2**24 - 1, 2**31 - 1, 2**32 - 1)}
LARGEST = 1e30  # beyond it a sample stands for an overflow


class Waveform(TypedDict):
    """It is its own JSON, in the daemon's log and in an export."""

    rate: float  # samples a second
    samples: Floats  # NaN where one is missing


class Block(NamedTuple):
    """The waveforms of one reading, by input."""

    time: float | None  # of their first samples, even if the reading is late
    waveforms: dict[str, Waveform]
