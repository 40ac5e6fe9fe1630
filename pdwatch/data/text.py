"""Turns a user's bytes into text."""

import math

from charset_normalizer import from_bytes

from pdwatch.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def encoding_of(name: object, data: bytes) -> str:
    # The library's own ranking is for prose: in a short table it would take a UTF-8 "€5" for "â‚¬5".
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    if (best := max(readings, key=lambda reading: _plain_share(str(reading)), default=None)) is None:
        raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return best.encoding


def text_of(name: object, data: bytes) -> str:
    return data.decode(encoding_of(name, data)).removeprefix("\ufeff")


def _plain_share(text: str) -> float:
    return len(text.encode("ascii", "ignore").replace(b"\0", b"")) / max(len(text), 1)
