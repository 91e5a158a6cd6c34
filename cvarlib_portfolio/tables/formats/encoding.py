"""Decode text, however it was saved."""

import codecs
import re

import numpy as np

# UTF-32 comes first because its mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Believe a byte-order mark, then `encoding`; else try UTF-8, then Windows-1252."""
    marked = [name for name, marks in BYTE_ORDER_MARKS.items() if content.startswith(marks)]
    if not encoding and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    stated = marked[0] if marked else encoding
    try:
        text = content.decode(stated or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {stated!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if stated or (text := _with_code_page(content, line, notes)) == "":
            problem = f"line {line} is not valid {stated or 'UTF-8'}"
            raise ValueError(f"{problem}; mend it, or name the right --encoding") from None
    if "\0" in text:
        raise ValueError("this is not text (it holds zero bytes), nor a known kind of table")
    return text


def _with_code_page(content: bytes, line: int, notes: list[str]) -> str:
    """Read as Windows-1252 the whole text, or the stray bytes in UTF-8. Return "" if that fails."""
    valid = content.decode(errors="ignore")
    in_utf8 = len(valid) - len(valid.encode("ascii", "ignore"))
    try:
        # Windows-1252 text forms a valid UTF-8 sequence only by rare chance.
        if 20 * in_utf8 < len(content) - len(valid.encode()):
            notes.append("Read as Windows-1252, as it is not UTF-8; --encoding names another.")
            return content.decode("cp1252")
        notes.append(f"Read as UTF-8, but stray bytes as Windows-1252; line {line} has the first.")
        escaped = content.decode(errors="surrogateescape")  # byte b becomes U+DC00 + b
        return re.sub(
            "[\udc80-\udcff]", lambda m: bytes([ord(m[0]) % 256]).decode("cp1252"), escaped
        )
    except UnicodeDecodeError:
        notes.pop()
        return ""


def plain_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text in UTF-8, with a line feed for each line end."""
    if encoding or not content.isascii() or b"\0" in content:
        content = decode(content, encoding, notes).encode()
    if b"\r" in content:
        codes = np.frombuffer(content, np.uint8)
        if (codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip") == ord("\n")).all():
            content = content.replace(b"\r", b"")  # much faster than the general way
        else:
            content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content
