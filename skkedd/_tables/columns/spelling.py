"""What saving a table as text, or typing it in, does to its values.

Where the clean value is certain, it is used. Else the user gets a warning.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._core.typing import Array
from ..._core.warnings import DataWarning, warn
from ..._data.raw_column import RawColumn

_NUMBER = re.compile(r"[$€£]? ?[+-]?(\d[\d,.]*|\.\d+)([eE][+-]?\d+)? ?[%€]?")
_DAY_AND_MONTH = r"\d\d?[/.-]\d\d?|\d\d?[ -][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,"
_DATE = re.compile(
    rf"(({_DAY_AND_MONTH})[ /.-]\d\d(\d\d)?|\d{{4}}[/-]\d\d?[/-]\d\d?)([ T].*)?"
)
_CODE = re.compile(r"\d+[A-Za-z]?")  # which may be kept as text on purpose
# Text with more than this many numbers or dates, and at most that many other values,
# is a column of those. Fewer are categories anyway, and more are codes or free text.
_FEWEST_VALUES = 10
_MOST_MARKS = 3
_MISSING_CODES = (-9999999, -999999, -99999, -9999, -999, -99, 999, 9999, 99999, 999999)
_FEWEST_CODES = 3  # rows; fewer are outliers, which do little harm
_CODE_GAP = 3  # in ranges of the other values, so that no cap of a scale counts


def plain_spelling(label: Any) -> Hashable:
    """The same for labels that a file would turn into each other, as "01" and 1."""
    if not isinstance(label, str):
        return label
    text = _tidy(label).casefold()
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text, text)


def _tidy(text: str) -> str:
    """With single spaces, and one code for each letter however it was typed."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def level_places(levels: Iterable[Any], labels: Sequence[Any]) -> list[float]:
    """Each label's place among the levels, or else that of the only one like it."""
    places: dict[Any, float] = {level: k for k, level in enumerate(levels)}
    if all(label in places for label in labels):
        return [places[label] for label in labels]
    alike: dict[Any, float] = {}
    for level, k in places.items():
        spelling = plain_spelling(level)
        alike[spelling] = np.nan if spelling in alike else k
    return [places.get(v, alike.get(plain_spelling(v), np.nan)) for v in labels]


def warn_of_spellings(title: str, labels: Iterable[Any]) -> None:
    """In codes of one or two letters, such as genotypes, the case has a meaning."""
    seen: dict[str, str] = {}
    for label in filter(lambda label: isinstance(label, str), labels):
        text = _tidy(label)
        first = seen.setdefault(text.casefold() if len(text) > 2 else text, label)
        if first != label:
            warn(
                DataWarning,
                f"There are both {str(first)!r} and {str(label)!r} in {title}, which "
                "count as different labels. If they are the same, clean the text, as "
                "with .str.strip().str.lower().",
                title,
            )
            return


def warn_of_text(raw: RawColumn, outcome: str) -> bool:
    """If its labels are numbers or dates that were not read. Says whether they are."""
    texts = [str(label).strip() for label in raw.labels]
    advice = {
        "dates": "pd.to_datetime(column, errors='coerce') and its format",
        "numbers": "pd.to_numeric(column, errors='coerce'), after you remove any units "
        "or commas",
    }
    for noun, pattern in ("dates", _DATE), ("numbers", _NUMBER):
        marks = [k for k, text in enumerate(texts) if not pattern.fullmatch(text)]
        if len(marks) > _MOST_MARKS or len(texts) - len(marks) <= _FEWEST_VALUES:
            continue
        odd = [k for k, text in enumerate(texts) if not _CODE.fullmatch(text)]
        unread = [k for k in odd if isinstance(plain_spelling(texts[k]), str)]
        if odd:
            culprit = raw.labels[(marks or unread or odd)[0]]
            warn(
                DataWarning,
                f"There seem to be {noun} in {raw.title}, but it has text such as "
                f"{str(culprit)!r}, and so is {outcome}. Convert it, "
                f"as with {advice[noun]}. To keep it as it is, give its type in "
                "column_types.",
                raw.title,
            )
            return True
    return False


def warn_of_missing_codes(title: str, x: Array) -> None:
    """A number such as -999 that recurs far from all others stands for no value."""
    if not (is_code := np.isin(x, _MISSING_CODES)).any():
        return
    others = x[~is_code & np.isfinite(x)]
    if not len(others) or not (span := np.ptp(others)):
        return
    for code, count in zip(*np.unique(x[is_code], return_counts=True), strict=True):
        gap = max(others.min() - code, code - others.max())
        if count >= _FEWEST_CODES and gap > _CODE_GAP * span:
            fix = "drop those rows" if title == "y" else "replace them by NaN"
            warn(
                DataWarning,
                f"In {title}, {count:,} values are {code:.0f}, while the others run "
                f"from {others.min():.4g} to {others.max():.4g}. They count as real. "
                f"If they stand for missing values, {fix}.",
                title,
            )
            return
