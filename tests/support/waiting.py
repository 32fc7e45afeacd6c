"""Waiting without stopping the event loop."""

import asyncio
from contextlib import asynccontextmanager

from tests.support.processes import wait_for


async def until(condition):
    return await asyncio.to_thread(wait_for, condition)


@asynccontextmanager
async def background(work):
    """Runs `work` during the block. It must still be running at the end, and stop when cancelled."""
    task = asyncio.create_task(work)
    try:
        yield
        assert not task.done(), task.result()
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=60)
    assert task.cancelled()
