"""Files as text, whichever way they were saved."""

import codecs
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from evosim.errors import ScenarioError, suggestion
from evosim.scenario.reading.scalars import folded
from evosim.scenario.reading.size_limits import Limit

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", *(f"cp{n}" for n in range(1253, 1259)))
CODE_PAGES += ("cp874", "cp932", "gb18030", "cp949", "big5hkscs")


def read_bytes(path: Path, limit: Limit) -> bytes:
    """A regular file's content. Devices and the system's pseudo-files report no size."""
    try:
        if not path.is_file():
            hint = suggestion(path.name, (entry.name for entry in path.parent.glob("*")))
            raise ScenarioError(f"there is no such file in {path.parent}. {hint}")
        if not limit.enforce(path.stat().st_size):
            raise ScenarioError("the file is empty. Fill it in.")
        return path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"it cannot be read ({error.strerror}).") from None


def decode(
    data: bytes, origin: str, encoding: str | None = None, names: Iterable[str] = ()
) -> tuple[str, str]:
    """Return the text and its encoding. `names` that it should hold can settle a code page."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not marked and not encoding and data[:1000].count(0) > len(data[:1000]) // 10:
        little = data[1:1000:2].count(0) > data[:1000:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        text = data.decode(chosen)
    except LookupError:
        raise ScenarioError(f"'{chosen}' is no encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if marked or encoding:
            raise ScenarioError(f"it is not valid {chosen} ({error}). Save it as UTF-8.") from None
        chosen = _code_page(data, origin, names)
        text = data.decode(chosen)
    if re.search("[\0-\x08\x0e-\x19\x1b-\x1f]", text):
        raise ScenarioError("it is not a text file. Save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a"), chosen


def _code_page(data: bytes, origin: str, names: Iterable[str]) -> str:
    import chardet

    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    readings = {}
    for page in CODE_PAGES:
        try:
            readings[page] = sample.decode(page)
        except UnicodeError:
            continue
    if not readings or any(_is_accented_utf8(line) for line in lines):
        raise ScenarioError("it mixes encodings, or has one that is unknown. Save it as UTF-8.")
    wanted = [folded(name) for name in names if not name.isascii()][:200]
    hits = {page: sum(map(folded(text[: 10**6]).count, wanted)) for page, text in readings.items()}
    merits = {page: (hits[page], -_broken_words(text[: 10**5])) for page, text in readings.items()}
    fitting = [page for page in readings if merits[page] == max(merits.values())]
    guess = chardet.detect(sample, include_encodings=fitting, no_match_encoding=fitting[0])
    page = codecs.lookup(guess["encoding"] or fitting[0]).name
    page = next((p for p in fitting if readings[p] == readings.get(page)), fitting[0])
    if not max(hits.values()):
        logging.getLogger("evosim").warning(
            "%s is not UTF-8, so it was read as %s: '%s'. If that is wrong, save it as UTF-8.",
            origin,
            page,
            readings[page].splitlines()[0].strip()[:60],
        )
    return page


def _broken_words(text: str) -> int:
    """How many symbols stand inside words, as a wrong code page leaves them."""
    return len(re.findall(r"(?<=[^\W\d])[^\x00-\x7f\w\s’´–—]+(?=[^\W\d])", text))


def _is_accented_utf8(line: bytes) -> bool:
    try:
        return re.search("[a-z][à-ÿ]|[à-ÿ][a-z]", line.decode()) is not None
    except UnicodeError:
        return False
