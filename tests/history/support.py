"""Synthetic records for a history, and reading one back."""

from contextlib import closing, contextmanager

from streamcalc.history.store.reading import History


class Publisher:
    def __init__(self, indices="AB"):
        self.published = {index: [] for index in indices}

    def record(self, kind, index, day, more=""):
        own = self.published[index]
        head = f'"type":"{kind}","index":"{index}","ts":"{day}T10:00:00Z","date":"{day}","seq":{len(own) + 1}'
        level = "" if kind == "notice" else f',"level":{1000 + len(own)}.10'
        own.append(f'{{{head}{level},"currency":"INR","status":"firm"{more}}}'.encode())
        return own[-1]

    def close(self, index, day, revision=0):
        return self.record("close", index, day, f',"revision":{revision}')

    def day(self, day, cuts=3):
        """Each index's levels, then a notice, then its close."""
        kinds = ["intraday"] * cuts + ["notice"]
        lines = [self.record(kind, index, day) for kind in kinds for index in self.published]
        return lines + [self.close(index, day) for index in self.published]


@contextmanager
def reading(path):
    with closing(History(path)) as history, history.snapshot():
        yield history


def streamed(path, limit=1000):
    """All that each index's stream gives."""
    found = {}
    with reading(path) as history:
        for index in history.ids():
            own, seq = found.setdefault(index, []), 0
            while page := history.records_after(index, seq, limit):
                own += (one.record for one in page)
                seq = page[-1].seq
    return found
