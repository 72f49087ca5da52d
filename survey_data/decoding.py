"""Text from bytes in any ordinary encoding."""

import codecs
import io
import re
from dataclasses import dataclass
from typing import TextIO

from survey_data.errors import DataError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_CODE_PAGES = ["cp1252", "latin-1"]
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]

_CHUNK_CHARACTERS = 2**20
_UTF16_SAMPLE_BYTES = 200  # about a header row
_CODE_PAGE_SAMPLE_BYTES = 2**22  # text that is not ASCII may be rare, so look far


@dataclass(frozen=True)
class Text:
    """A decoded file, whose lines end in LF."""

    content: str
    guessed_encoding: str | None = None  # set when the file does not show which encoding it has


def decode(raw: bytes, source: str, encoding: str | None = None) -> Text:
    """Decode by the stated encoding, a byte-order mark, UTF-8, or else the likeliest code page.

    `source` names the file in errors.
    """
    stream, guess = open_text(raw, source, encoding)
    return Text(stream.read(), guess)


def open_text(raw: bytes, source: str, encoding: str | None = None) -> tuple[TextIO, str | None]:
    """As `decode`, but to a stream, so that a large file is not held twice. Also gives the encoding, if guessed."""
    encoding = encoding or _evident_encoding(raw)
    guess = None
    try:
        _check_text(raw, encoding or "utf-8", source)
    except LookupError:
        raise DataError(f"{source}: {encoding!r} is not an encoding. Use one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if not encoding:
            guess = _guess_code_page(raw, source)
        if guess is None:
            line = _first_bad_line(raw, encoding or "utf-8")
            raise DataError(
                f"{source}, line {line}: the text is not {encoding or 'UTF-8'}. Save the file as UTF-8."
            ) from None
    encoding = guess or encoding or "utf-8"
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding)
    if stream.read(1) == "\ufeff":  # a mark that the codec did not take, as under a stated "utf-8"
        stream = io.TextIOWrapper(io.BytesIO(stream.read().encode()), "utf-8")
    stream.seek(0)
    return stream, guess


def _check_text(raw: bytes, encoding: str, source: str) -> None:
    """Raise `UnicodeError` unless all the bytes decode, and `DataError` if they are not text."""
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding)
    while chunk := stream.read(_CHUNK_CHARACTERS):
        if "\0" in chunk:
            raise DataError(f"{source} is not a text file. Give it the ending of its real format, or export it as CSV.")


def _first_bad_line(raw: bytes, encoding: str) -> int:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError as error:
        return raw.count(b"\n", 0, error.start) + 1
    return 1


def _evident_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark states, or UTF-16 where zero bytes give it away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_UTF16_SAMPLE_BYTES]
    if head.count(0) > len(head) / 3:  # in UTF-16, every second byte of a Latin letter is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _guess_code_page(raw: bytes, source: str) -> str | None:
    """The likeliest legacy code page of bytes that are not valid UTF-8."""
    sample = raw[:_CODE_PAGE_SAMPLE_BYTES]
    if _is_damaged_utf8(sample):
        return None  # any code page would garble it throughout
    candidates = _WESTERN_CODE_PAGES
    if _is_other_script(sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(
            sample.rpartition(b"\n")[0] if len(raw) > len(sample) else raw, cp_isolation=_OTHER_CODE_PAGES
        ).best():
            candidates = [best.encoding, *candidates]
    for encoding in candidates:
        try:
            _check_text(raw, encoding, source)
        except UnicodeDecodeError:
            continue
        return encoding
    return None


def _is_damaged_utf8(sample: bytes) -> bool:
    """Whether, read as UTF-8, under a third of the characters beyond ASCII are invalid."""
    text = sample.decode(errors="replace")
    invalid = text.count("\ufffd")
    beyond_ascii = len(re.findall(r"[^\0-\x7f]", text))
    return 3 * invalid < beyond_ascii


def _is_other_script(sample: bytes) -> bool:
    """Western text has lone accented letters among plain ones; other scripts have runs of bytes beyond ASCII.

    Japanese kana in Shift JIS may not form runs, as their second byte can be ASCII. They are known by their first.
    """
    run_lengths = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    kana_lead_bytes = len(re.findall(rb"[\x81-\x83]", sample))
    runs_are_long = sum(run_lengths) > 2 * len(run_lengths)  # over two bytes on average
    kana_are_common = 4 * kana_lead_bytes > len(run_lengths)  # over one to every four runs
    return runs_are_long or kana_are_common
