"""Decode text, however it was saved."""

import codecs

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
    stated = marked or ([encoding] if encoding else [])
    for name in stated or ["utf-8", "cp1252"]:
        try:
            text = content.decode(name)
        except LookupError:
            raise ValueError(f"--encoding {name!r} is not a known text encoding") from None
        except UnicodeDecodeError as error:
            problem = f"byte {error.start + 1} is not valid {name}; name the right --encoding"
            continue
        if "\0" in text:
            raise ValueError("this is not text (it holds zero bytes), nor a known kind of table")
        if name == "cp1252" and not stated:
            notes.append("Read as Windows-1252, as it is not UTF-8; --encoding names another.")
        return text
    raise ValueError(problem)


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
