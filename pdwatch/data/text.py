"""Turns a user's bytes into text."""

import math

from charset_normalizer import CharsetMatch, from_bytes

from pdwatch.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_REFUSED = ["cp1251", "koi8_r"]
"""Any bytes pass for Windows-1252, so the library is also offered Cyrillic. A wrong guess must not be read."""


def encoding_of(name: object, data: bytes) -> str:
    # The library's own ranking is for prose: in a short table it would take a UTF-8 "€5" for "â‚¬5".
    readings = from_bytes(data, cp_isolation=_ENCODINGS + _REFUSED, threshold=math.inf, preemptive_behaviour=False)
    best = max(readings, key=_merit, default=None)
    if best is None or not (encoding := _accepted(best)):
        raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    return encoding


def text_of(name: object, data: bytes) -> str:
    return data.decode(encoding_of(name, data)).removeprefix("\ufeff")


def _accepted(reading: CharsetMatch) -> str | None:
    return next((encoding for encoding in _ENCODINGS if encoding in reading.could_be_from_charset), None)


def _merit(reading: CharsetMatch) -> tuple[float, float, bool]:
    """Rank by the share of ASCII, and the code pages, which tie in that, by how much they read like a language."""
    text = str(reading)
    plain = len(text.encode("ascii", "ignore").replace(b"\0", b"")) / max(len(text), 1)
    accepted = bool(_accepted(reading))
    return plain, reading.coherence - (0 if accepted else reading.chaos), accepted
