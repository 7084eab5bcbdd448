"""The many spellings of a voltage."""

import re
import unicodedata

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "mu": 1.0}
_PREFIXES |= {"n": 1e-3, "nano": 1e-3}
# The micro sign in UTF-8, Shift JIS, GBK, and DOS's and Greek code pages, misread as Western text,
# or replaced by a program that writes only ASCII.
_GARBLED_MICRO = re.compile(
    "^(\xc2\xb5|\xce\xbc|[\x83\u0192]\xca|\xa6\xcc|\xe6|\xec|[?\ufffd]+)(?=[Vv])"
)


def microvolts(unit: str) -> float | None:
    """How many microvolts one of `unit` is, or None if it is not a voltage."""
    unit = _GARBLED_MICRO.sub("u", unit.strip())
    unit = re.sub(r"[\s_\0]", "", unicodedata.normalize("NFKC", unit)).lower()
    if re.fullmatch(r"0|-[369]", unit):  # mne-lsl writes the power of ten
        return float(10 ** (int(unit) + 6))
    spelt = re.fullmatch(r"(.*?)-?v(olts?)?", unit)
    return _PREFIXES.get(spelt[1]) if spelt else None


def is_unstated(unit: str) -> bool:
    return unit.strip(" \0").lower() in ("", "unknown", "none", "n/a", "na", "?")


def is_foreign(unit: str) -> bool:
    """Whether `unit` is stated, and is not a voltage."""
    return not is_unstated(unit) and microvolts(unit) is None
