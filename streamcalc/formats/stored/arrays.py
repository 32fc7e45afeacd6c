"""An array in JSON: its dtype as numpy writes it, such as "<f8", and then its bytes in base64."""

from base64 import b64decode
from typing import Any

import numpy as np
from numpy.typing import NDArray

# By the dtype in which each is stored. Rows are much of a checkpoint, and seldom need their whole width.
_DTYPES = {"<f8": np.float64, "<i8": np.int64, "<i4": np.int32, "<u2": np.int32}


def stored_array(array: NDArray[Any]) -> tuple[str, bytes]:
    if array.dtype == np.int32 and not np.count_nonzero(array >> 16):
        array = array.astype(np.uint16)
    return array.dtype.str, array.tobytes()


def restored_array(_: type, stored: Any) -> NDArray[Any]:
    dtype, content = stored
    return np.frombuffer(b64decode(content, validate=True), dtype).astype(_DTYPES[dtype])
