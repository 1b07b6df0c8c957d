"""Which of the encodings that people save in some bytes are."""

import codecs
import re

from beaconwatch_engine.errors import InputError

HEAD = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UTF8_ACCENT = re.compile(rb"[\xc2\xc3\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def wide_encoding(name: str, head: bytes) -> str | None:
    """UTF-16 or UTF-32 if the text is in one of them, by its mark or else by its many zero bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    sample = head[:4096]
    if sample.rstrip(b"\0").count(0) * 8 <= len(sample):
        return None
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = sample.decode(encoding, "replace")
        if sum(" " <= character <= "~" or character in "\t\r\n" for character in text) > 0.6 * len(text):
            return encoding
    raise InputError(f"{name}: this is not text, nor a workbook, a Parquet file, gzip or zip")


def is_utf8(data: bytes) -> bool:
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError:
        return False
    return True


def from_windows(name: str, data: bytes) -> str:
    """Text that is not UTF-8 is Windows-1252, unless it makes no sense as such."""
    text = data.decode("cp1252", "replace")
    # Western words have an accent here and there. Other code pages read as runs of accents, or as stray signs.
    accents = len(re.findall(r"[^\0-\x7f]", text))
    strange = sum(map(len, re.findall(r"[^\0-\x7f\xa0]{4,}|[^\0-\x7fÀ-ÿœŒ°º’‘“”«»–—…€§µ²±·©®\xa0]", text)))
    if strange * 3 > accents:
        from charset_normalizer import from_bytes

        guess = from_bytes(data[:HEAD]).best()
        raise InputError(
            f"{name}: the text is neither UTF-8, UTF-16 nor Windows-1252. Save it as UTF-8, or for a table name its "
            f'encoding in the config, perhaps [files] encoding = "{guess.encoding if guess else "cp850"}"'
        )
    return text


def decode_document(name: str, data: bytes) -> str:
    """The text of a whole small file."""
    utf8 = data.startswith(codecs.BOM_UTF8) or is_utf8(data) or UTF8_ACCENT.search(data)
    encoding = wide_encoding(name, data) or ("utf-8" if utf8 else None)
    try:
        return data.decode(encoding).lstrip("\ufeff") if encoding else from_windows(name, data)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: the text is damaged at byte {error.start}. Save it again as UTF-8") from None
