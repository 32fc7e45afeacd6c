"""Synthetic binary frames of Kite's full mode, in a file that has each after its length."""

import numpy as np

INSTRUMENTS = 3000  # the most that Kite sends on one connection
_OPEN = 1_720_410_300  # 09:15 in India on 8 July 2024
_PACKET = np.dtype([("length", ">u2"), ("fields", ">u4", 46)])


def token(number):
    return 100_097 + 256 * number


def _frame(numbers, paise):
    """Every instrument trades once a second, so each tick gives a trade and a quote."""
    packets = np.zeros(len(numbers), _PACKET)
    packets["length"], fields = 184, packets["fields"]
    fields[:, 0], fields[:, 2], fields[:, 4] = token(numbers % INSTRUMENTS), 1 + numbers % 400, 1000 + numbers
    fields[:, [1, 3, 7, 8, 9, 10]] = paise[:, None]
    fields[:, 5:7] = 52_000, 47_500
    fields[:, [11, 15]] = (_OPEN + numbers // INSTRUMENTS)[:, None]
    fields[:, 16::3], fields[:, 18::3] = 77, 3 << 16
    fields[:, 17::3] = paise[:, None] + 5 * np.array([-1, -2, -3, -4, -5, 1, 2, 3, 4, 5])
    return len(numbers).to_bytes(2) + packets.tobytes()


def write_frames(ticks, together, folder):
    chance = np.random.default_rng(1)
    paise = 5 * chance.integers(2000, 80_000, INSTRUMENTS)
    rows = (f"{token(n)},S{n:04d}\n" for n in range(INSTRUMENTS))
    (folder / "symbols.csv").write_text("token,symbol\n" + "".join(rows))
    with (folder / "frames").open("wb") as file:
        for first in range(0, ticks, together):
            numbers = np.arange(first, min(first + together, ticks))
            frame = _frame(numbers, paise[numbers % INSTRUMENTS] + 5 * chance.integers(-9, 10, len(numbers)))
            file.write(len(frame).to_bytes(4) + frame)


def read_frames(path):
    with path.open("rb") as file:
        while length := int.from_bytes(file.read(4)):
            yield file.read(length)
