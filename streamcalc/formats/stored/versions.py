"""The envelope of every stored format: JSON under zstd, with its kind and version.

A later release reads every earlier version. One that changes a stored type raises the version here, and adds
a migration from the version before, which works on the plain JSON.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import cramjam
import msgspec

from streamcalc.core.errors import InputError
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.stored import migrate_v1, migrate_v3
from streamcalc.formats.stored.arrays import restored_array
from streamcalc.formats.stored.parts import Parts, joined

_T = TypeVar("_T")
Migration = Callable[[Any], None]  # changes plain JSON in place
_ENCODER = msgspec.json.Encoder()
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class _Envelope(msgspec.Struct):
    format: str
    version: int
    content: msgspec.Raw


class Format(Generic[_T]):
    def __init__(
        self,
        name: str,
        kind: type[_T],
        version: int,
        migrations: Mapping[int, Migration] = {},
        *,
        compressed: bool = True,
    ) -> None:
        """`migrations` are by the version that they read. One that only gained fields needs none."""
        self._name, self._kind, self._version = f"streamcalc {name}", kind, version
        self._migrations, self._compressed = migrations, compressed

    def encode(self, content: _T, parts: Parts | None = None) -> bytes:
        """Keeping `parts` from one call to the next saves time, and changes no byte."""
        envelope = {"format": self._name, "version": self._version, "content": content}
        return (parts or Parts()).document(envelope) if self._compressed else _ENCODER.encode(envelope)

    def decode(self, stored: bytes, where: object) -> _T:
        try:
            text = joined(stored) if stored.startswith(_ZSTD_MAGIC) else stored
            envelope = msgspec.json.decode(text, type=_Envelope)
            if envelope.format != self._name:
                raise InputError(f"{where}: is a {envelope.format}, not a {self._name}")
            if not 1 <= envelope.version <= self._version:
                raise InputError(
                    f"{where}: has format version {envelope.version}, which needs a later release"
                )
            content: bytes | msgspec.Raw = envelope.content
            if migrations := [each for old, each in self._migrations.items() if old >= envelope.version]:
                plain = msgspec.json.decode(content)
                for migrate in migrations:
                    migrate(plain)
                content = _ENCODER.encode(plain)
            return msgspec.json.decode(content, type=self._kind, dec_hook=restored_array)
        except (
            msgspec.DecodeError,
            cramjam.DecompressionError,
            RecursionError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            ValueError,
        ) as error:
            raise InputError(f"{where}: is damaged, or is no {self._name}: {error}") from None

    def read(self, path: Path) -> _T:
        try:
            return self.decode(path.read_bytes(), path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None


STATE = Format("state", Snapshot, 4, {1: migrate_v1.migrate_state, 3: migrate_v3.migrate_state})


def read_state(path: Path) -> Snapshot:
    """A saved close to start from. Input stamped up to its time is already in it, and will be passed over."""
    snapshot = STATE.read(path)
    return msgspec.structs.replace(snapshot, since=snapshot.now)
