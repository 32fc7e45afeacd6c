"""JSON's tokens, read eight bytes at a time.

Each function is given one record and no more. Beyond its end there seem to be zeros, which are never JSON,
so a record that is cut short cannot borrow from the next. A function that fails gives FAILED for a place.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Word = Any  # eight bytes as a uint64, the first of them lowest
_F = TypeVar("_F", bound=Callable[..., Any])

FAILED = -1
QUOTE, COMMA, COLON, POINT, PLUS, MINUS, ZERO = b'",:.+-0'
POWERS = 10 ** np.arange(19, dtype=np.int64)
MOST_DIGITS = 18  # that an int64 always holds

# No kernel makes an array, and counting references to those that they pass about is ten times as slow.
OPTIONS = {"boundscheck": True, "error_model": "numpy", "_nrt": False}

_u = np.uint64
_ONES, _HIGHS = _u(0x0101010101010101), _u(0x8080808080808080)


def compiled(function: _F) -> _F:
    """For what only kernels call. Wrappers for Python would be most of the compiler's work."""
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_F, njit(forceinline=True, **bare, **OPTIONS)(function))


def word_of(text: bytes) -> Word:
    return _u(int.from_bytes(text[:8], "little"))


NULL_WORD, TRUE_WORD, FALSE_WORD = map(word_of, (b"null", b"true", b"false"))


@intrinsic  # type: ignore[untyped-decorator]
def _load(_: Any, text: Any, at: Any) -> Any:
    """numba has no unaligned load. `word`, the only caller, checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        pointer = context.get_value_type(types.uint64).as_pointer()
        return builder.load(builder.bitcast(builder.gep(data, [args[1]]), pointer), align=1)

    return types.uint64(text, types.int64), generate


@compiled
def word(text: Bytes, at: int) -> Word:
    """A text of under eight bytes, which no event is, seems to be all zeros."""
    last = len(text) - 8
    if _u(at) < _u(max(last + 1, 0)):
        return _load(text, at)
    if 0 <= last < at < len(text):
        return _load(text, last) >> _u(8 * (at - last))
    return _u(0)


@compiled
def first(eight: Word, length: int) -> Word:
    return eight if length >= 8 else eight & ((_u(1) << _u(8 * length)) - _u(1))


@compiled
def piece(text: Bytes, at: int, length: int) -> Word:
    """The first eight of `length` bytes."""
    return first(word(text, at), length)


@compiled
def byte(text: Bytes, at: int) -> int:
    return np.int64(text[_u(at)]) if _u(at) < _u(len(text)) else 0  # type: ignore[return-value]


@compiled
def before_mark(marks: Word) -> int:
    """How many bytes come before the first whose high bit is set."""
    return np.int64(trailing_zeros(marks & _HIGHS)) >> 3  # type: ignore[return-value]


@compiled
def equal_to(eight: Word, code: int) -> Word:
    """Marks the first byte that is `code`, and perhaps some after it."""
    differences = eight ^ (_ONES * _u(code))
    return (differences - _ONES) & ~differences


@compiled
def after_space(text: Bytes, at: int) -> int:
    code = byte(text, at)
    while code <= 32 and (code == 32 or code == 9 or code == 10 or code == 13):
        at += 1
        code = byte(text, at)
    return at


@compiled
def string_end(text: Bytes, at: int) -> int:
    """The place after a string of ASCII with no escape and no control character."""
    if byte(text, at) != QUOTE:
        return FAILED
    at += 1
    while True:
        eight = word(text, at)
        quotes = equal_to(eight, QUOTE)
        before = before_mark(quotes)
        if before_mark(equal_to(eight, 92) | (eight - _ONES * _u(32)) | eight) < before:
            return FAILED
        if before < 8:
            return at + before + 1
        at += 8


@compiled
def _few_digits(text: Bytes, at: int) -> tuple[int, int]:
    """Like `digits`, of the first eight."""
    eight = word(text, at) ^ (_ONES * _u(ZERO))
    count = before_mark((eight + _ONES * _u(128 - 10)) | eight)
    if not count:
        return 0, 0
    # Neighbours are joined into numbers of two digits, then four, then eight.
    eight <<= _u(64 - 8 * count)
    eight = (eight * _u(10 << 8 | 1)) >> _u(8) & _u(0x00FF00FF00FF00FF)
    eight = (eight * _u(100 << 16 | 1)) >> _u(16) & _u(0x0000FFFF0000FFFF)
    return count, np.int64((eight * _u(10_000 << 32 | 1)) >> _u(32))  # type: ignore[return-value]


@compiled
def digits(text: Bytes, at: int) -> tuple[int, int]:
    """How many digits are here, and their value if they are no more than MOST_DIGITS."""
    more, value = _few_digits(text, at)
    count = 0
    while more == 8:
        count += 8
        more, rest = _few_digits(text, at + count)
        value = np.int64(_u(value) * _u(POWERS[_u(more)]) + _u(rest))  # type: ignore[assignment]
    return count + more, value


@compiled
def whole(text: Bytes, at: int) -> tuple[int, int]:
    """The place after an integer with no sign, and its value."""
    count, value = digits(text, at)
    if count == 0 or count > MOST_DIGITS or (count > 1 and byte(text, at) == ZERO):
        return FAILED, 0
    return at + count, value


@compiled
def scalar_end(text: Bytes, at: int) -> int:
    """The place after a value that is of no interest, but must be JSON."""
    if byte(text, at) == QUOTE:
        return string_end(text, at)
    if piece(text, at, 4) == NULL_WORD or piece(text, at, 4) == TRUE_WORD:
        return at + 4
    if piece(text, at, 5) == FALSE_WORD:
        return at + 5
    at += byte(text, at) == MINUS
    count, _ = digits(text, at)
    if not 0 < count <= 40 or (count > 1 and byte(text, at) == ZERO):
        return FAILED
    at += count
    if byte(text, at) == POINT:
        count, _ = digits(text, at + 1)
        if not 0 < count <= 40:
            return FAILED
        at += 1 + count
    if byte(text, at) | 32 == 101:  # e or E
        at += 2 if byte(text, at + 1) == PLUS or byte(text, at + 1) == MINUS else 1
        count, _ = digits(text, at)
        return at + count if 0 < count <= 3 else FAILED
    return at
