"""Contenders as child processes."""

import asyncio
import json
import shlex
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from benchmarks import stopwatch
from benchmarks.levels import BenchmarkError

ROOT = Path(__file__).parents[1]
PATIENCE_SECONDS = 1200


def note(text):
    print(text, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Timing:
    """`wall` and `cpu` run from ready to the last level; `whole`, from the process's start to its end."""

    wall: float
    cpu: float
    whole: float
    peak_mib: float
    records: list

    @classmethod
    def between(cls, ready, done, whole, records):
        return cls(done.at - ready.at, done.cpu - ready.cpu, whole, done.peak_mib, records)


class Process:
    def __init__(self, child, command, started):
        self._child, self._command, self.started = child, command, started
        self.lines = []
        self._spoke = asyncio.Event()
        self._listening = asyncio.create_task(self._listen())

    async def _listen(self):
        async for line in self._child.stdout:
            self.lines.append(line.decode(errors="replace").rstrip())
            self._spoke.set()

    def read(self):
        return stopwatch.read(self._child.pid)

    def resident_mib(self):
        """Without the pages of libraries, which the kernel may drop, and so hide growth."""
        return stopwatch.mebibytes(self._child.pid, "RssAnon")

    async def says(self, text):
        """A reading from the moment at which it has printed `text`."""
        while not any(text in line for line in self.lines):
            self._spoke.clear()
            await self.during(self._spoke.wait())
        return self.read()

    async def during(self, work):
        """The result of `work`, unless the process dies first or it never comes."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait(
                [task, self._listening], timeout=PATIENCE_SECONDS, return_when="FIRST_COMPLETED"
            )
            if not task.done():
                raise self._failure("ended early" if self._listening.done() else "took too long")
            return task.result()
        finally:
            task.cancel()

    async def quiet(self):
        """Waits until it uses next to no processor time."""
        before = -1
        while (cpu := self.read().cpu) - before > 0.025:
            before = cpu
            await self.during(asyncio.sleep(0.15))

    async def ended(self, statuses=(0,)):
        """The seconds of its whole life."""
        status = await asyncio.wait_for(self._child.wait(), PATIENCE_SECONDS)
        seconds = time.monotonic() - self.started
        await self._listening
        if status not in statuses:
            raise self._failure(f"ended with status {status}")
        return seconds

    def signal(self, number):
        """Returns when it was sent."""
        self._child.send_signal(number)
        return time.monotonic()

    async def stop(self):
        self._child.terminate()
        return await self.ended((0, 143))  # 143 is Java's answer to SIGTERM

    def _failure(self, what):
        return BenchmarkError("\n".join([f"{self._command} {what}:", *self.lines[-20:]]))


@asynccontextmanager
async def started(*command):
    """Leaving the block kills what is still running."""
    words, at = list(map(str, command)), time.monotonic()
    note(f"  $ {shlex.join(words)}")
    child = await asyncio.create_subprocess_exec(
        *words, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    try:
        yield Process(child, shlex.join(words), at)
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()


async def time_to_end(*command, levels=None):
    """For a contender that marks "ready" and "done" itself, and writes the file `levels`."""
    async with started(*command) as process:
        whole = await process.ended()
    marks = dict(line.split(": ", 1) for line in process.lines if line.startswith(("ready: ", "done: ")))
    ready, done = (stopwatch.Reading(*json.loads(marks[name])) for name in ("ready", "done"))
    return Timing.between(ready, done, whole, levels.read_bytes().splitlines() if levels else [])
