"""Checking that a tabix or CSI index was made for the file beside it.

htslib trusts any index, and one made before the file changed loses variants without an error. Dates do not
survive copying, so the index's offsets are compared with the file's content.
"""

import gzip
import struct
import zlib
from pathlib import Path

_TABIX_DEPTH = 5
_TABIX_HEADER = 28
"""The bytes before the contigs' names; the last four give their length."""


def indexed_contigs(path: Path, index: Path) -> list[str] | None:
    """The contigs that the index names, which for a BCF are none; None if it does not fit the file."""
    try:
        names, spans = _parse(gzip.decompress(index.read_bytes()))
        if not spans or _text_at(path, max(end for _, end in spans.values()), 2**16).strip():
            return None
        for contig, (start, _) in spans.items():
            expected = f"{names[contig]}\t".encode() if names else struct.pack("<i", contig)
            # A BCF record starts with two lengths, and then its contig's number.
            if not _text_at(path, start, len(expected) + 8 * (not names)).endswith(expected):
                return None
    except (OSError, EOFError, ValueError, IndexError, struct.error, zlib.error):
        return None
    return names


def _text_at(path: Path, offset: int, length: int) -> bytes:
    """The content at a virtual offset: a block's place in the file, and a place within that block."""
    block, within = divmod(offset, 2**16)
    with path.open("rb") as raw:
        raw.seek(block)
        with gzip.GzipFile(fileobj=raw) as file:
            if block > path.stat().st_size or len(file.read(within)) < within:
                raise EOFError
            return file.read(length)


def _parse(content: bytes) -> tuple[list[str], dict[int, tuple[int, int]]]:
    """The contigs' names, and the first and last virtual offsets of those that have records."""
    tabix = content.startswith(b"TBI\x01")
    if tabix:
        (count,), depth = struct.unpack_from("<i", content, 4), _TABIX_DEPTH
        place = 8 + _TABIX_HEADER + struct.unpack_from("<i", content, 4 + _TABIX_HEADER)[0]
        header = content[8:place]
    elif content.startswith(b"CSI\x01"):
        depth, length = struct.unpack_from("<2i", content, 8)
        header, (count,) = content[16 : 16 + length], struct.unpack_from("<i", content, 16 + length)
        place = 20 + length
    else:
        raise ValueError("not an index")
    layout = struct.Struct("<II" if tabix else "<I8xI")  # A bin's number, and its number of chunks.
    real_bins, spans = (8 ** min(depth + 1, 12) - 1) // 7, {}
    for contig in range(count):
        (bins,), offsets = struct.unpack_from("<I", content, place), list[int]()
        place += 4
        for _ in range(bins):
            number, chunks = layout.unpack_from(content, place)
            if number < real_bins:  # One further bin holds counts.
                offsets += struct.unpack_from(f"<{2 * chunks}Q", content, place + layout.size)
            place += layout.size + 16 * chunks
        if tabix:
            place += 4 + 8 * struct.unpack_from("<I", content, place)[0]
        if offsets:
            spans[contig] = min(offsets), max(offsets)
    return header[_TABIX_HEADER:].decode().split("\0")[:-1], spans
