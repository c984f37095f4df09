"""The bytes of a text file to lines, whatever its encoding and line ends."""

import codecs
import gzip
import io
from collections.abc import Callable, Iterator
from pathlib import Path

from ...protocol.wording import say
from ..source import ReadError

_BYTES_AT_ONCE = 1 << 20
_LONGEST_LINE = 1 << 22  # characters
_SAMPLE_BYTES = 4096  # that tell UTF-16 and binary data from plain text
_GZIP_SIGNATURE = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def find_encoding(head: bytes, name: str, given: str | None) -> str:
    """What the file marks, else what the user gave, else what its first bytes allow.

    Digits are the same in every legacy code page, so taking Windows' western one can only garble a name or a
    unit, and a unit that is not known is refused.
    """
    if marked := next((encoding for mark, encoding in _BYTE_ORDER_MARKS if head.startswith(mark)), None):
        return marked
    if given:
        try:
            "".encode(given)
        except LookupError:
            template = "`--encoding` {given!r} is not known; try utf-8, cp1252, cp850 or shift_jis"
            raise ReadError(say(template, given=given)) from None
        return given
    sample = head[:_SAMPLE_BYTES].rstrip(b"\0")
    if utf16 := _unmarked_utf16(sample):
        return utf16
    if _is_binary(sample):
        raise ReadError(f"{name} is neither text nor a known format; export it as delimited text")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _unmarked_utf16(sample: bytes) -> str | None:
    """In UTF-16, every other byte of a table is zero, and hardly any of the rest."""
    even_zeros, odd_zeros = sample[::2].count(0), sample[1::2].count(0)
    many, few = len(sample) / 3, len(sample) / 20
    if even_zeros > many and odd_zeros < few:
        return "utf-16-be"
    if odd_zeros > many and even_zeros < few:
        return "utf-16-le"
    return None


def _is_binary(sample: bytes) -> bool:
    """Whether over 2% of the bytes are the control codes below the tab, which text does not use."""
    control_codes = len(sample) - len(sample.translate(None, bytes(range(ord("\t")))))
    return control_codes > len(sample) / 50


class FileLines:
    """A text file's whole lines, a block at a time. Afterwards `rest` is what followed the last line end.

    `wait` is called at the end of the file, and returns whether to look for more.
    """

    def __init__(self, path: Path, encoding: str | None, wait: Callable[[], bool] | None = None) -> None:
        self._path, self._wait = path, wait
        self.encoding = encoding
        self.rest = ""
        self.progress = 0.0

    def __iter__(self) -> Iterator[list[str]]:
        self.rest = ""
        decoder: io.IncrementalNewlineDecoder | None = None
        for data in self._bytes():
            if decoder is None:
                self.encoding = find_encoding(data, self._path.name, self.encoding)
                characters = codecs.getincrementaldecoder(self.encoding)(errors="replace")
                decoder = io.IncrementalNewlineDecoder(characters, translate=True)
            *lines, self.rest = (self.rest + decoder.decode(data)).split("\n")
            if len(self.rest) > _LONGEST_LINE:
                raise ReadError(f"{self._path.name} has a line of over 4 MB; write one sample a line")
            if lines:
                yield lines
        if decoder and (ending := decoder.decode(b"", final=True)).endswith("\n"):
            last, self.rest = self.rest + ending[:-1], ""
            yield [last]

    def _bytes(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP_SIGNATURE else file
            size = _BYTES_AT_ONCE // 8  # the first block is small, since often only the top is wanted
            more = True
            while True:
                if data := stream.read(size):
                    self.progress = file.tell() / max(file.tell(), self._path.stat().st_size)
                    size = _BYTES_AT_ONCE
                    yield data
                elif more and self._wait:
                    more = self._wait()  # one last look follows, for what was written meanwhile
                else:
                    return
