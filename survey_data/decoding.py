"""Text from bytes in any ordinary encoding."""

import codecs
import re
from dataclasses import dataclass

from survey_data.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]


@dataclass(frozen=True)
class Text:
    content: str
    guessed_encoding: str | None = None  # set when the file does not show which encoding it has


def decode(raw: bytes, source: str, encoding: str | None = None) -> Text:
    """Decode by the stated encoding, a byte-order mark, UTF-8, or else the likeliest code page. Lines end in LF."""
    encoding = encoding or _marked_encoding(raw)
    guess = None
    try:
        content = raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"{source}: {encoding!r} is not an encoding. Use one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        guess = None if encoding else _code_page(raw)
        if guess is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{source}, line {line}: the text is not {encoding or 'UTF-8'}. Save the file as UTF-8."
            ) from None
        content = raw.decode(guess)
    if "\0" in content:
        raise DataError(f"{source} is not a text file. Give it the ending of its real format, or export it as CSV.")
    if "\r" in content:
        content = content.replace("\r\n", "\n").replace("\r", "\n")
    return Text(content.removeprefix("\ufeff"), guess)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:200]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _code_page(raw: bytes) -> str | None:
    """Western text has lone accented letters among plain ones; other scripts have runs of high bytes."""
    mixed = raw[: 2**22].decode(errors="replace")
    if 3 * mixed.count("\ufffd") < len(re.findall(r"[^\0-\x7f]", mixed)):
        return None  # UTF-8 with a few stray bytes, which any code page would garble throughout
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", raw[: 2**22])]
    candidates = ["cp1252", "latin-1"]
    if sum(runs) > 2 * len(runs) or 4 * len(re.findall(rb"[\x81-\x83]", raw[: 2**22])) > len(runs):  # kana begin so
        from charset_normalizer import from_bytes

        best = from_bytes(raw, cp_isolation=_CODE_PAGES).best()
        candidates = [best.encoding, *candidates] if best else candidates
    for name in candidates:
        try:
            raw.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return None
