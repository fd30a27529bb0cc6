"""The bytes of a text file as text: decompressed, and in the encoding that it was saved in."""

import codecs
import re
import zipfile
from typing import IO

from charset_normalizer import from_bytes
from fsspec.compression import compr

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.limits import check_size
from upra_dask.inputs.wording import flag, listed

_COMPRESSIONS = {
    b"\x1f\x8b": "gzip",
    b"BZh9": "bz2",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PIECE_BYTES = 2**22
_SAMPLE_BYTES = 2**16
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_bytes(stream: IO[bytes], request: Request) -> bytearray:
    """The decompressed content. Its size is watched as it comes, since a small file can be huge."""
    raw, rows, cells = bytearray(), 0, 0
    with _decompressed(stream) as plain:
        while piece := plain.read(_PIECE_BYTES):
            raw += piece
            sample = piece[:_SAMPLE_BYTES]
            lines = max(sample.count(b"\n"), sample.count(b"\r"))
            # The first that occurs is the delimiter, or at least cuts no more cells than it does.
            cuts = next(filter(None, map(sample.count, b"\t;|,")), 0)
            rows += lines * len(piece) // len(sample)
            cells += (lines + cuts) * len(piece) // len(sample)
            check_size(rows, cells, len(raw), request)
    return raw


def _decompressed(stream: IO[bytes]) -> IO[bytes]:
    head = stream.read(8)
    stream.seek(0)
    if head.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise InputError(f"the archive holds {listed(names)}; unpack it and pass one table")
        return archive.open(names[0])
    for signature, name in _COMPRESSIONS.items():
        if head.startswith(signature):
            if name not in compr:
                raise InputError(f"this Python cannot read {name} compression; unpack the file")
            return compr[name](stream, mode="rb")
    return stream


def decode(raw: bytearray, request: Request) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = request.options.encoding or marked or _unmarked(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeError as error:
        if request.options.encoding or marked:
            raise InputError(
                f"the text is not {encoding} ({error}); give {flag('encoding')}"
            ) from None
        text = _legacy(raw, request)
    text = text.rstrip("\0\x1a")
    if len(_CONTROLS.findall(text[:4096])) > len(text[:4096]) // 12:
        raise InputError(
            "this is not a Zarr, NetCDF, .npy, .npz, Parquet or Excel file, nor text; "
            f"convert it to one of those, or if it is text, give {flag('encoding')}"
        )
    return text.lstrip("\ufeff").replace("\0", "")


def _unmarked(raw: bytearray) -> str:
    """Digits in UTF-16 leave every other byte zero."""
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if 4 * abs(even - odd) > len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _legacy(raw: bytearray, request: Request) -> str:
    """A code page can only be guessed, but the guess affects names and never digits."""
    lines = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    mostly_utf8 = raw.decode("utf-8", errors="replace")
    if 2 * mostly_utf8.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", mostly_utf8)) // 2:
        request.notes.append("some bytes are not UTF-8, so a name may show a wrong letter")
        return mostly_utf8
    # Western text has the odd accent, which is too little for a detector to go on.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", lines)
    guess = None if western else from_bytes(lines).best()
    encoding = guess.encoding if guess else "cp1252"
    request.notes.append(
        f"the text is not UTF-8 and was read as {encoding}; if names look wrong, "
        f"give {flag('encoding')}"
    )
    return raw.decode(encoding, errors="replace")
