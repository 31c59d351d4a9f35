"""What saving a table as text, or typing it in, does to its values.

Where the clean value is certain, it is used. Else a message names the doubt.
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
# Text with more than this many numbers or dates, and at most that many other values
# or a tenth of all, is a column of those. Fewer are categories anyway, and more are
# codes or free text.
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


def level_places(
    title: str, levels: Iterable[Any], labels: Sequence[Any]
) -> list[float]:
    """Each label's place among the levels. Text may stand for a number or a boolean."""
    places: dict[Any, float] = {level: k for k, level in enumerate(levels)}
    if not (unseen := [label for label in labels if label not in places]):
        return [places[label] for label in labels]
    alike: dict[Any, list[Any]] = {}
    for level in places:
        alike.setdefault(plain_spelling(level), []).append(level)
    for label in unseen:
        first, *others = alike.get(plain_spelling(label), [None])
        if isinstance(first, str) and isinstance(label, str):
            warn(
                DataWarning,
                f"In {title}, {str(label)!r} counts as a new label, though the fit saw "
                f"{str(first)!r}. If they are the same, spell them alike.",
                title,
            )
        elif not others:
            places[label] = places.get(first, np.nan)
    return [places.get(label, np.nan) for label in labels]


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
        is_mixed = len(marks) > max(_MOST_MARKS, len(texts) / 10)
        if is_mixed or len(texts) - len(marks) <= _FEWEST_VALUES:
            continue
        odd = [k for k, text in enumerate(texts) if not _CODE.fullmatch(text)]
        unread = [k for k in odd if isinstance(plain_spelling(texts[k]), str)]
        if odd:
            culprit = raw.labels[(marks or unread or odd)[0]]
            message = (
                f"There seem to be {noun} in {raw.title}, but it has text such as "
                f"{str(culprit)!r}. Convert it, as with {advice[noun]}. To keep it as "
                "it is, give its type in column_types."
            )
            # As categories, a few numbers lose only their order. Many lose everything.
            if noun == "numbers" and len(texts) > 2 * _FEWEST_VALUES:
                raise ValueError(message)
            warn(DataWarning, f"{message} For now it is {outcome}.", raw.title)
            return True
    return False


def check_separator(columns: list[RawColumn]) -> None:
    """A file that was split at the wrong mark has whole lines in its only column."""
    if len(columns) != 1 or columns[0].kind != "label":
        return
    title = columns[0].title
    for mark in ";\t|":
        if repr(mark)[1:-1] in title:  # which quotes the name, and so escapes a tab
            raise ValueError(
                f"The only column is {title}, so the file seems to have the separator "
                f"{mark!r}. Read it with that, as in pd.read_csv(file, sep={mark!r})."
            )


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
