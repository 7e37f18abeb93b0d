"""Detects a file's format from its first bytes, because file extensions are often wrong."""

from pathlib import PurePosixPath

from meshcast.feeds.files.archives import InputFile
from meshcast.feeds.source import NotDataError, WrongKindError

_MAGIC_BYTES = {
    "parquet": (b"PAR1",),
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "grib": (b"GRIB",),
}
_UNSUPPORTED_MAGIC_BYTES = {
    b"%PDF": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
# Files that often come beside the data in a folder or archive, and are skipped there.
_NON_DATA_SUFFIXES = {
    ".md",
    ".pdf",
    ".html",
    ".htm",
    ".xml",
    ".doc",
    ".docx",
    ".log",
    ".ini",
    ".idx",
    ".prj",
}


def format_of(file: InputFile) -> str:
    """One of "parquet", "workbook", "netcdf", "grib" and "text". Unpack archives first."""
    start = file.content(8)
    suffix = PurePosixPath(file.name).suffix.lower()
    for magic, description in _UNSUPPORTED_MAGIC_BYTES.items():
        if start.startswith(magic):
            raise WrongKindError(f"{file.name} is {description}. Export the data as CSV or xlsx.")
    if file.optional and suffix in _NON_DATA_SUFFIXES:
        raise NotDataError(file.name)
    for file_format, magics in _MAGIC_BYTES.items():
        if start.startswith(magics):
            return file_format
    # A damaged Parquet file should get the Parquet reader's error, not one about encodings.
    return "parquet" if suffix == ".parquet" else "text"
