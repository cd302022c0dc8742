"""Numbers as spreadsheets and statistics offices write them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from evosim.errors import ScenarioError
from evosim.scenario.tables.grid import Exact, Mask
from evosim.vi.problem import Array

MISSING = {"", "-", "--", "---", "–", "—", ".", "..", "...", "…", ":", "na", "n/a", "n.a.", "#n/a"}
MISSING |= {"nan", "null", "none"}

_TIDY = str.maketrans("−–’\xa0\u202f\u2009", "--'   ", "$€£¥")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3} ?%?")  # 1.234 or 1,234: a fraction, or thousands?
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.A)
_INFINITE = re.compile(r"[-+]?(\.?inf(inity)?|∞)", re.I)
_FLAGGED = re.compile(r"(.*?[\d%]|:|\.\.) ?([a-z]{1,3}|[(\[][a-z, ]{1,5}[)\]]|[*†‡]+)", re.I)
_MAGNITUDES = {
    "k",
    "m",
    "mn",
    "mm",
    "mio",
    "mln",
    "mil",
    "bn",
    "bln",
    "mrd",
    "tn",
    "kt",
    "mt",
    "gt",
}


def _convention(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{thousands} '])(?:\d{{3}}(?P=by)|\d\d(?P=by))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<part>\d*))?"
        r"(?:e(?P<power>[-+]?\d{1,4}))? ?(?P<percent>%?)",
        re.A | re.I,
    )


_CONVENTIONS = {".": _convention(".", ","), ",": _convention(",", ".")}


def read_number(text: str, decimal: str) -> float | None:
    """The value, NaN if it is marked as missing, or None if it is no number with this mark."""
    if isinstance(text, Exact):
        return float(text)
    if text.lower() in MISSING:
        return np.nan
    tidy = text.translate(_TIDY).strip()
    if tidy.startswith("(") and tidy.endswith(")"):  # an accountant's minus, or a footnote's mark?
        return None
    if match := _CONVENTIONS[decimal].fullmatch(tidy):
        whole = match["whole"].replace(match["by"], "") if match["by"] else match["whole"]
        power = int(match["power"] or 0) - 2 * len(match["percent"])
        return float(f"{match['sign']}{whole}.{match['part'] or 0}e{power}")
    return float(tidy.replace(".", "").replace("∞", "inf")) if _INFINITE.fullmatch(tidy) else None


def unflagged(text: str) -> str:
    """'4.5 p' without its flag. The k of '4.5k' is none."""
    match = None if text[-1:].isdigit() else _FLAGGED.fullmatch(text)
    return match[1] if match and match[2].lower() not in _MAGNITUDES else text


def looks_numeric(text: str) -> bool:
    if text[:1].isalpha() and text[:3].lower() != "inf":
        return False
    if _PLAIN.fullmatch(text):
        return True
    values = (read_number(text, mark) for mark in ".,")
    return any(value is not None and not math.isnan(value) for value in values)


def _certain_marks(texts: Iterable[str]) -> Iterator[str]:
    """The decimal mark of each text that is a number with that mark only."""
    for text in texts:
        if ("." in text or "," in text) and not isinstance(text, Exact):
            marks = [mark for mark in ".," if read_number(text, mark) is not None]
            if len(marks) == 1:
                yield marks[0]


def decimal_mark(
    texts: Sequence[str],
    counted: Mask,
    others: Iterable[str],
    plain: bool,
    place: Callable[[int], str],
) -> str:
    """Go by the `counted` texts, then by the file's others. In `plain` CSV, 1.234 is a fraction."""
    if mark := next(_certain_marks(compress(texts, counted)), None):
        return mark
    if mark := next(_certain_marks(compress(texts, ~counted)), None):
        return mark
    marked = (t for t in texts if ("." in t or "," in t) and not isinstance(t, Exact))
    either = (t for t in marked if _EITHER.fullmatch(t.translate(_TIDY).strip()))
    ambiguous = sorted(either, key=lambda text: "," not in text)
    if not ambiguous:
        return "."
    marks = set(_certain_marks(others))
    if len(marks) == 1:
        return marks.pop()
    if plain and "," not in ambiguous[0]:
        return "."
    raise ScenarioError(
        f"{place(texts.index(ambiguous[0]))}: is '{ambiguous[0]}' a fraction, or thousands? Say "
        "which mark is the decimal one, with `decimal: point` or `decimal: comma`."
    )


def read_numbers(texts: Sequence[str], decimal: str) -> tuple[Array, dict[int, str]]:
    """Return the values, NaN where there is none, and the texts that are no numbers."""
    if decimal == "." and "_" not in "".join(texts):
        with suppress(ValueError):
            return np.array([text or "nan" for text in texts], float), {}
    values = [read_number(text, decimal) for text in texts]
    return np.array(values, float), {k: texts[k] for k, v in enumerate(values) if v is None}


def why_unread(text: str) -> str:
    remedy = "is not a number. Correct it, or leave the cell empty."
    if text.startswith("="):
        remedy = "is a formula with no stored result. Save the file from a spreadsheet."
    elif looks_numeric(text):
        other = "," if read_number(text, ",") is None else "."
        remedy = f"does not fit the decimal mark '{other}' of the others. Write them all alike."
    elif (bare := unflagged(text)) != text and (looks_numeric(bare) or bare in MISSING):
        remedy = f"is not a number. To read it as '{bare}', add `flags: ignore`."
    return f"'{text[:60]}' {remedy}"
