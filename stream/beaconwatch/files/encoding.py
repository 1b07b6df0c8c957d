"""Text in any of the encodings that people save in, as UTF-8."""

import codecs
import re
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING

from beaconwatch_engine.errors import InputError

if TYPE_CHECKING:
    from beaconwatch.files.sources import Source

HEAD = 1 << 18
LONGEST_LINE = 32 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UTF8_ACCENT = re.compile(rb"[\xc2\xc3\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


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
    utf8 = data.startswith(codecs.BOM_UTF8) or is_utf8(data) or _UTF8_ACCENT.search(data)
    encoding = wide_encoding(name, data) or ("utf-8" if utf8 else None)
    try:
        return data.decode(encoding).lstrip("\ufeff") if encoding else from_windows(name, data)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: the text is damaged at byte {error.start}. Save it again as UTF-8") from None


class Text:
    """A source's text, in pieces of UTF-8 that end where a line ends."""

    def __init__(self, source: "Source", code_page: str | None, notes: list[str]) -> None:
        self.source, self._code_page, self._notes = source, code_page, notes
        head = source.head(HEAD)
        wide = wide_encoding(source.name, head)
        self._marked = head.startswith(codecs.BOM_UTF8)
        if code_page and codecs.lookup(code_page).name.startswith(("utf-16", "utf-32")):
            self._code_page = code_page = None  # these show in the bytes, and the setting may be for another file
        legacy = code_page and not (wide or self._marked or is_utf8(head[: whole_lines(head) or None]))
        self._declared = wide or (code_page if legacy else None)  # of the whole file, where that is known
        self.encoding = self._declared or "utf-8"

    def pieces(self, size: int, cut: Callable[[bytes], int]) -> Generator[tuple[bytes, float]]:
        """Each piece with the fraction done. `cut` says how much of some bytes is whole records."""
        decoder = codecs.getincrementaldecoder(self._declared)("replace") if self._declared else None
        rest, first = b"", True
        with self.source.open() as stream:
            while data := stream.read(size):
                data = decoder.decode(data).encode() if decoder else data
                while first and data.startswith(codecs.BOM_UTF8):
                    data = data[3:]
                first = False
                # Where it does not matter to the cut what came before, the bytes are copied once instead of twice.
                if b'"' in rest or b'"' in data or b"\n" not in data:
                    data, rest = rest + data, b""
                end = cut(data)
                piece, rest = b"".join([rest, memoryview(data)[:end]]), data[end:]
                if len(rest) > LONGEST_LINE:
                    raise InputError(f"{self.source.name}: a line is longer than {LONGEST_LINE >> 20} MB")
                if piece:
                    yield self._as_utf8(piece), stream.done
        if rest := rest + (decoder.decode(b"", True).encode() if decoder else b""):
            yield self._as_utf8(rest), 1.0

    def _as_utf8(self, data: bytes) -> bytes:
        if is_utf8(data):
            return data
        if self._marked:  # damaged bytes become U+FFFD, which no field accepts
            return data.decode(errors="replace").encode()
        # Line by line, since files joined end to end may differ, and one damaged byte must not garble the others.
        lines = data.splitlines(keepends=True)
        lines = [line.decode(errors="replace").encode() if _UTF8_ACCENT.search(line) else line for line in lines]
        foreign = [index for index, line in enumerate(lines) if not is_utf8(line)]
        if not foreign:
            return b"".join(lines)
        note = "text that is not UTF-8 is read as Windows-1252; [files] encoding in the config changes that"
        if not self._code_page and note not in self._notes:
            from_windows(self.source.name, b"".join(lines[index] for index in foreign[:200]))
            self._notes.append(note)
        self.encoding = self._code_page or "cp1252"
        for index in foreign:
            lines[index] = lines[index].decode(self.encoding, "replace").encode(errors="replace")
        return b"".join(lines)


def whole_lines(data: bytes, end: int | None = None) -> int:
    """The length of the whole lines before `end`. A CR at the very end may be half of a CRLF."""
    end = len(data) if end is None else end
    return data.rfind(b"\n", 0, end) + 1 or data.rfind(b"\r", 0, max(end - 1, 0)) + 1
