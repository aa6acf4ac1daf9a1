"""Bytes to text, whatever saved them."""

import codecs

from allocator.errors import InvalidInput

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OR_WINDOWS = "allocator.cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS, _as_windows)


def choose_codec(start: bytes, declared: str | None = None) -> tuple[str, str]:
    """The encoding and error handler for a file that begins with these bytes.

    Unmarked bytes that are not UTF-8 are read as Windows-1252 where they occur, so the choice
    does not depend on how far into the file the first accent lies.
    """
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, "strict"
    if declared:
        try:
            "a".encode(declared)
        except (LookupError, ValueError):
            raise InvalidInput(
                f"--encoding {declared} is unknown. Use a name such as utf-8 or cp1250."
            ) from None
        return declared, "strict"
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le", "strict"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be", "strict"
    return "utf-8", _OR_WINDOWS


def is_legacy_text(start: bytes) -> bool:
    """Whether some of these bytes will be taken for Windows-1252."""
    try:
        codecs.getincrementaldecoder(choose_codec(start[:1024])[0])().decode(start)
    except UnicodeError:
        return True
    return False


def decode_text(data: bytes, source: str) -> str:
    """The text of a small file, with Unix line ends."""
    try:
        text = data.decode(*choose_codec(data))
    except UnicodeError as error:
        raise InvalidInput(f"{source} is not readable text ({error}). Save it as UTF-8.") from None
    if "\0" in text:
        raise InvalidInput(f"{source} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
