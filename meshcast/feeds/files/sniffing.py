"""A file's format, told by its first bytes, since names are often wrong."""

from pathlib import PurePosixPath

from meshcast.feeds.files.archives import InputFile
from meshcast.feeds.source import NOT_DATA, WrongKindError

_FORMATS = {
    "parquet": (b"PAR1",),
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "grib": (b"GRIB",),
}
_UNREADABLE = {
    b"%PDF": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_NEVER_DATA = {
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


def format_of(member: InputFile) -> str:
    start, suffix = member.content(8), PurePosixPath(member.name).suffix.lower()
    for mark, description in _UNREADABLE.items():
        if start.startswith(mark):
            raise WrongKindError(f"{member.name} is {description}. Export the data as CSV or xlsx.")
    if member.optional and suffix in _NEVER_DATA:
        raise WrongKindError(f"{member.name} {NOT_DATA}")
    found = (name for name, marks in _FORMATS.items() if start.startswith(marks))
    return next(found, "parquet" if suffix == ".parquet" else "text")
