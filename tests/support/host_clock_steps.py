"""A host whose clock a test can step, for the processes that it starts."""

import os

_SITECUSTOMIZE = """
import pathlib, time

def time_ns(true=time.time_ns, offset=pathlib.Path(__file__).with_name("offset")):
    return true() + int(offset.read_text()) * 10**9

time.time_ns, time.time = time_ns, lambda: time_ns() / 1e9
"""


class SteppedHost:
    """`env` puts a process on it."""

    def __init__(self, folder):
        self._folder = folder
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(_SITECUSTOMIZE)
        self.env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}
        self.set_fast(0)

    def set_fast(self, seconds):
        (scratch := self._folder / "offset.new").write_text(str(seconds))
        scratch.replace(self._folder / "offset")
