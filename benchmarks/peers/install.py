"""Installs the peers in the work folder, once, and gives the commands that run them."""

import re
import sys
import zlib
from pathlib import Path

from benchmarks.processes import started

_HERE = Path(__file__).parent
_POM = _HERE / "streams/pom.xml"
STREAMS_VERSION = re.search(r"kafka-streams</artifactId>\s*<version>(.+?)<", _POM.read_text())[1]


def _folder(work, name, *sources):
    return work / f"{name}-{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


async def _once(folder, *commands):
    if not (folder / "installed").exists():
        for command in commands:
            async with started(*command) as process:
                await process.ended()
        (folder / "installed").touch()


async def python_peer(work, job):
    requirements = _HERE / "requirements.txt"
    folder = _folder(work, "peers", requirements)
    python = folder / "bin/python"
    await _once(
        folder,
        [sys.executable, "-m", "venv", folder],
        [python, "-m", "pip", "install", "--quiet", "--requirement", requirements],
    )
    return python, "-m", f"benchmarks.peers.{job}"


async def streams_peer(work):
    source = _HERE / "streams/StreamsJob.java"
    folder = _folder(work, "streams", _POM, source)
    path = f"{folder}:{folder}/*"
    await _once(
        folder,
        ["mvn", "-q", "-B", "-f", _POM, "dependency:copy-dependencies", f"-DoutputDirectory={folder}"],
        ["javac", "-cp", path, "-d", folder, source],
    )
    settings = "-Xms1g", "-Xmx1g", "-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
    return "java", *settings, "-cp", path, "StreamsJob", folder / "state"
