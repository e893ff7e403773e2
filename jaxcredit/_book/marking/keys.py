"""What tells one curve of a name from another: its seniority, its restructuring clause and its currency."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.errors import InputError
from ..spellings import Respelling

_SAME_TIER = {
    "SNRFOR": ("SENIOR", "SNR", "SR", "SEN", "SENIORUNSECURED", "SRUNSECURED"),
    "SUBLT2": ("SUB", "SUBORDINATED", "SUBORDINATE"),
    "SECDOM": ("SECURED", "SENIORSECURED"),
    "SNRLAC": ("SENIORNONPREFERRED", "SNP", "SLAC"),
}
_TIERS = {word: tier for tier, words in _SAME_TIER.items() for word in words}


def _normal(text: str | None) -> str | None:
    """Capitals alone, with the usual words for a tier taken as Markit's code."""
    code = None if text is None else re.sub(r"[\W_]", "", text).upper()
    return _TIERS.get(code or "", code)


class CurveKey(NamedTuple):
    """None stands for a term that was not stated."""

    name: str
    seniority: str | None = None
    clause: str | None = None
    currency: str | None = None

    @property
    def terms(self) -> tuple[str | None, ...]:
        return tuple(map(_normal, self[1:]))

    def __str__(self) -> str:
        return " ".join(part for part in self if part)


def curve_labels(keys: Sequence[CurveKey]) -> tuple[str, ...]:
    """A name that has one curve is its own label. One with several has the terms of each added."""
    counts = collections.Counter(key.name for key in keys)
    return tuple(key.name if counts[key.name] == 1 else str(key) for key in keys)


class CurveFinder:
    """Finds the row of a market's curve, by its label or by its name and terms."""

    def __init__(self, keys: Sequence[CurveKey], labels: Sequence[str]):
        self.keys = keys
        self._rows: dict[str, list[int]] = {}
        for row, (key, label) in enumerate(zip(keys, labels, strict=True)):
            for text in dict.fromkeys((key.name, label)):
                self._rows.setdefault(text, []).append(row)
        self._respelled = Respelling(self._rows)

    def rows(self, name: str) -> list[int]:
        return self._rows.get(self._respelled(name), [])

    def row(self, wanted: CurveKey, home: str | None) -> int:
        """A curve suits unless a term that both state differs. The closest wins, then the one in `home`."""
        rows = self.rows(wanted.name)
        if not rows:
            raise InputError(f"the market has no quotes for {wanted.name!r}")
        if len(rows) == 1 and wanted[1:] == (None, None, None):
            return rows[0]
        merits = {}
        for row in rows:
            stated = [(a, b) for a, b in zip(wanted.terms, self.keys[row].terms, strict=True) if a and b]
            if all(a == b for a, b in stated):
                merits[row] = (len(stated), self.keys[row].currency == home)
        best = [row for row, merit in merits.items() if merit == max(merits.values())]
        if len(best) == 1:
            return best[0]
        listed = "; ".join(str(self.keys[row]) for row in best or rows)
        if best:
            raise InputError(f"{str(wanted)!r} has several curves ({listed}); give its seniority, clause or currency")
        raise InputError(f"the market has no quotes for {str(wanted)!r}; it has {listed}")
