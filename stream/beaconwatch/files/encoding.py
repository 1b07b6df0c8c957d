"""Text in any of the encodings that people save in, as UTF-8."""

import codecs
from collections.abc import Callable, Generator

from beaconwatch.files.sources import Source
from beaconwatch_engine.errors import InputError

HEAD = 1 << 18
LONGEST_LINE = 32 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CURE = 'Save it as UTF-8, or name its encoding in the config: [files] encoding = "cp1250"'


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
    from charset_normalizer import is_binary

    text = data.decode("cp1252", "replace")
    foreign = [line for line in data[: 4 * HEAD].splitlines() if not line.isascii()][:200]
    words = b" ".join(foreign).decode("cp1252", "replace")
    # Western words have an accent here and there; other alphabets read as runs of them.
    runs = sum(len(run) for run in "".join(" " if c.isascii() else "x" for c in words).split() if len(run) > 3)
    if runs * 2 > sum(not c.isascii() for c in words) and runs > 8:
        what = "is not text" if is_binary(data[:HEAD]) else "is neither UTF-8, UTF-16 nor Windows-1252"
        raise InputError(f"{name}: the file {what}. {_CURE}")
    return text


class Text:
    """A source's text, in pieces of UTF-8 that end where a line ends."""

    def __init__(self, source: Source, code_page: str | None, notes: list[str]) -> None:
        self.source, self._code_page, self._notes = source, code_page, notes
        head = source.head(HEAD)
        self._wide = wide_encoding(source.name, head)
        self._marked = head.startswith(codecs.BOM_UTF8)
        self.encoding = self._wide or "utf-8"

    def pieces(self, size: int, cut: Callable[[bytes], int]) -> Generator[tuple[bytes, float]]:
        """Each piece with the fraction done. `cut` says how much of some bytes is whole records."""
        decoder = codecs.getincrementaldecoder(self._wide)("replace") if self._wide else None
        rest, first = b"", True
        with self.source.open() as stream:
            while data := stream.read(size):
                data = decoder.decode(data).encode() if decoder else data
                while first and data.startswith(codecs.BOM_UTF8):
                    data = data[3:]
                first = False
                data = rest + data
                end = cut(data)
                rest = data[end:]
                if len(rest) > LONGEST_LINE:
                    raise InputError(f"{self.source.name}: a line is longer than {LONGEST_LINE >> 20} MB")
                if end:
                    yield self._as_utf8(data[:end]), stream.done
        if rest := rest + (decoder.decode(b"", True).encode() if decoder else b""):
            yield self._as_utf8(rest), 1.0

    def _as_utf8(self, data: bytes) -> bytes:
        if is_utf8(data):
            return data
        if self._marked:  # damaged bytes become U+FFFD, which no field accepts
            return data.decode(errors="replace").encode()
        if self._code_page:
            self.encoding = self._code_page
            return data.decode(self._code_page, "replace").encode(errors="replace")
        # Line by line, since files joined end to end may differ, and one damaged byte must not garble the others.
        lines = data.splitlines(keepends=True)
        foreign = [index for index, line in enumerate(lines) if not is_utf8(line)]
        from_windows(self.source.name, b"".join(lines[index] for index in foreign[:200]))
        for index in foreign:
            lines[index] = lines[index].decode("cp1252", "replace").encode()
        self.encoding = "cp1252"
        note = "text that is not UTF-8 is read as Windows-1252; [files] encoding in the config changes that"
        if note not in self._notes:
            self._notes.append(note)
        return b"".join(lines)


def whole_lines(data: bytes, end: int | None = None) -> int:
    """The length of the whole lines before `end`. A CR at the very end may be half of a CRLF."""
    end = len(data) if end is None else end
    return data.rfind(b"\n", 0, end) + 1 or data.rfind(b"\r", 0, max(end - 1, 0)) + 1
