"""From the bytes of a text file to plain text, whatever its encoding and line ends.

Every text reader starts here, so that a file which has been through Notepad or a spreadsheet reads like a clean one.
"""

import codecs

from dfnagg.errors import InputError
from dfnagg.io.files import PathLike, display_name, read_bytes

#: The first bytes of a traces file.
TRACES_MAGIC = b"\x89dfnagg traces\r\n"

#: The first bytes of binary files that are often given in place of text, and what to say of each.
_BINARY_SIGNATURES = {
    TRACES_MAGIC: "a traces file, which only `dfnagg mesh` reads",
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it, or pipe it in through zcat",
}
#: UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Plain forms of the byte-order mark, the zero-width space, three no-break or thin spaces, and the typeset minus.
_PLAIN_CHARACTERS = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}
#: The Windows-1252 character for each code that Python's "surrogateescape" gives to a byte that is not UTF-8.
_WINDOWS_CHARACTERS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DOS_END_OF_FILE = "\x1a"


def read_text(path: PathLike) -> str:
    """The decoded text of a file, or of standard input for `-`."""
    return decode(read_bytes(path), display_name(path))


def decode(content: bytes, name: str) -> str:
    """The text of the file `name`, with `\\n` line ends, no byte-order mark, and plain spaces and minus signs.

    Bytes that are not Unicode are taken as Windows-1252. Numbers and keywords are ASCII in every code page, so a
    wrong guess can only garble a comment or a name.
    """
    for signature, description in _BINARY_SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{name}: it is {description}")
    text = _characters(content, name)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: a zero byte: the file is binary or damaged")
    if not text.isascii():
        for typeset, plain in _PLAIN_CHARACTERS.items():
            text = text.replace(typeset, plain)
    return text.removesuffix(_DOS_END_OF_FILE)


def _characters(content: bytes, name: str) -> str:
    encoding = _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{name}: it is not text, or it is {encoding.upper()} that was cut or damaged") from None
        return content.decode("utf-8", "surrogateescape").translate(_WINDOWS_CHARACTERS)


def _wide_encoding(content: bytes) -> str | None:
    """The name of the encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero byte in every ASCII character.
    head = content[:400]
    if head.rstrip(b"\0").count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
