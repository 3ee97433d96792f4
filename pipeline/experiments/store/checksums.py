"""Our own checksums of a stored file. Parquet's leave out the footer and the pages' headers.

They are texts in the footer, which are written as zeros and then filled in. One is of the whole file. A large file also
has one for each of a fixed number of blocks and one for its footer, so that a part of it can be read alone.
"""

import io
import math
import os
import re
import zlib
from typing import BinaryIO

_BLOCKS = 64
BLANK_WHOLE = b"size:0000000000000000,crc32:00000000"
BLANK_BLOCKS = b"blocks:" + b"0" * 8 * (_BLOCKS + 1)
_WHOLE = re.compile(rb"size:([0-9a-f]{16}),crc32:([0-9a-f]{8})")
_OF_BLOCKS = re.compile(rb"blocks:([0-9a-f]{%d})" % (8 * (_BLOCKS + 1)))
_TAIL_BYTES = 2**12


class DecodingError(Exception):
    """The bytes are not a whole stored file."""


def footer_size(tail: bytes | bytearray) -> int:
    """How many of a Parquet file's last bytes its footer takes."""
    return 8 + int.from_bytes(tail[-8:-4], "little")


def fill_in(content: bytearray) -> None:
    """Replace the blanks in a file's footer with its checksums."""
    pages = len(content) - footer_size(content)
    if (start := content.rfind(BLANK_BLOCKS, pages)) >= 0:
        size = math.ceil(pages / _BLOCKS)
        with memoryview(content) as view:
            sums = [zlib.crc32(view[:pages][block * size : (block + 1) * size]) for block in range(_BLOCKS)]
            sums.append(zlib.crc32(view[pages:]))
        content[start : start + len(BLANK_BLOCKS)] = b"blocks:" + b"".join(b"%08x" % each for each in sums)
    start = content.rindex(BLANK_WHOLE)
    content[start : start + len(BLANK_WHOLE)] = b"size:%016x,crc32:%08x" % (len(content), _crc(content, start))


def passes_checksum(content: bytes) -> bool:
    """False if it has none: an earlier release wrote it, or another tool rewrote it."""
    found = list(_WHOLE.finditer(content, max(len(content) - footer_size(content), 0)))
    if not found or int(found[-1][1], 16) != len(content):
        return False
    if int(found[-1][2], 16) != _crc(content, found[-1].start()):
        raise DecodingError("it fails its checksum")
    return True


def _crc(content: bytes | bytearray, skipped: int) -> int:
    """Of all bytes but the checksum's own."""
    with memoryview(content) as view:
        return zlib.crc32(view[skipped + len(BLANK_WHOLE) :], zlib.crc32(view[:skipped]))


class CheckedFile(io.RawIOBase):
    """An open file that is read in whole blocks, each of which is checked, as its `footer` has been.

    One that lacks those checksums is refused.
    """

    def __init__(self, source: BinaryIO) -> None:
        self._source = source
        self._size = source.seek(0, os.SEEK_END)
        self._place = 0
        footer = self._tail(_TAIL_BYTES)
        size = footer_size(footer)
        footer = footer[-size:] if size <= len(footer) else self._tail(size)
        found = _OF_BLOCKS.search(footer)
        if found is None:
            raise DecodingError("it has no checksums of blocks")
        *self._sums, of_footer = (int(digits, 16) for digits in re.findall(rb".{8}", found[1]))
        if zlib.crc32(_WHOLE.sub(BLANK_WHOLE, footer.replace(found[0], BLANK_BLOCKS))) != of_footer:
            raise DecodingError("its footer fails its checksum")
        self.footer = footer
        self._pages = self._size - len(footer)
        self._block_size = math.ceil(self._pages / _BLOCKS)
        self._blocks: dict[int, bytes] = {}

    def readable(self) -> bool:
        """It is."""
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """As for any file."""
        self._place = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._place, os.SEEK_END: self._size}[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        """As for any file, but only from the pages."""
        start = self._place
        self._place = self._pages if size < 0 else min(start + size, self._pages)
        first = start // self._block_size
        blocks = b"".join(map(self._block, range(first, math.ceil(self._place / self._block_size))))
        return blocks[start - first * self._block_size : self._place - first * self._block_size]

    def _block(self, number: int) -> bytes:
        if number not in self._blocks:
            start = self._source.seek(number * self._block_size)
            block = self._source.read(min(self._block_size, self._pages - start))
            if zlib.crc32(block) != self._sums[number]:
                raise DecodingError("a block fails its checksum")
            self._blocks[number] = block
        return self._blocks[number]

    def _tail(self, size: int) -> bytes:
        self._source.seek(max(0, self._size - size))
        return self._source.read()
