"""Reads a file for sending, and tells one that is cut off."""

from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.compression import IsWorkbook, open_unpacked
from streamcalc.formats.files.read_options import Reading
from streamcalc.importers.known_files import KnownFile, read_known_file

_BLOCK = 1 << 20


def read_whole_file(path: Path, reading: Reading) -> KnownFile:
    """Raises InputError if it is unusable, as it is if it stops in the middle of a line."""
    file = read_known_file(path, reading)
    if file.kind.name == "events" and file.ends_unread and not _ends_a_line(path):
        raise InputError(f"{file.unread[-1].place}: the file is cut off there, so none of it is sent")
    if file.kind.has_times and not (file.found or file.unread):  # a list of actions may well be empty
        raise InputError(f"{path}: has no events")
    return file


def may_be_unfinished(path: Path, file: KnownFile | None) -> bool:
    """`file` is None if it is unusable. A table cut in its last cell reads well, with a wrong number."""
    if not file:
        return not _ends_a_line(path, b"\n\r>")
    is_table = file.kind.name == "events" and any(" row " in each.place for each in file.found[-1:])
    return (is_table or file.kind.name in ("ecb_rates", "daily_prices")) and not _ends_a_line(path, b'\n\r",')


def _ends_a_line(path: Path, endings: bytes = b"\n\r") -> bool:
    last = b""
    try:
        with open_unpacked(path) as stream:
            if stream.peek(4).startswith(b"PAR1"):
                return path.read_bytes().endswith(b"PAR1")
            while block := stream.read(_BLOCK):
                last = (last[-4:] + block).rstrip(b"\0")  # in UTF-16 a line feed has a zero byte after it
    except InputError as error:
        return isinstance(error, IsWorkbook)
    return bool(last) and last[-1] in endings
