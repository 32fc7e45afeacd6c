"""Recalculates an archive, and compares the result with what was published, byte for byte."""

from collections.abc import Iterator
from contextlib import ExitStack

from msgspec import Struct

from streamcalc.formats.events.log_records import index_of
from streamcalc.formats.stored import migrate_v1
from streamcalc.formats.stored.archive import Archive
from streamcalc.publish.encode import encode_records
from streamcalc.run.proof.journal_follower import Taken, follow


class Difference(Struct, frozen=True):
    """None is a record that is missing on that side."""

    index: str | None
    published: bytes | None
    recalculated: bytes | None
    release: str | None = None  # that wrote the published side


class AuditResult(Struct):
    agreed: int = 0
    revised: int = 0  # of those; they are checked against the restatement that the journal holds
    difference: Difference | None = None


def audit(archive: Archive) -> AuditResult:
    """Stops at the first difference. An index's records are in one partition, in the order made."""
    result = AuditResult()
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("rb")) for path in archive.published()]
        file_of = {index_of(line): file for file in reversed(files) for line in file}
        for file in files:
            file.seek(0)
        for index, record, release in _recalculated(archive, result):
            published = file_of[index].readline().removesuffix(b"\n") if index in file_of else b""
            if published != record:
                result.difference = Difference(index, published or None, record, release)
                return result
            result.agreed += 1
        if extra := next((line.removesuffix(b"\n") for file in files for line in file), None):
            result.difference = Difference(index_of(extra), extra, None, archive.entries()[-1].release)
    return result


def _recalculated(archive: Archive, result: AuditResult) -> Iterator[tuple[str | None, bytes, str | None]]:
    for each in follow(archive)[1]:
        if isinstance(each, Taken):
            for index, record in encode_records(each.outputs):
                yield (
                    index,
                    migrate_v1.as_published(record) if each.release == migrate_v1.RELEASE else record,
                    each.release,
                )
        elif each.restatement:
            result.revised += len(each.restatement.records)
            yield from (
                (index_of(record), record, None) for record in map(str.encode, each.restatement.records)
            )
