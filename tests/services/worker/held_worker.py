"""`softcell`, with each restore and all regular work held back until a file of that name is in the working folder."""

import asyncio
import sys
from pathlib import Path

from services.cli.app import run
from services.worker.session import Session
from services.worker.store import StateStore

news, consume = StateStore.news, Session.consume


async def allowed(name):
    while not Path(name).exists():
        await asyncio.sleep(0.05)


async def held_news(store):
    await allowed("restore")
    async for records in news(store):
        yield records


async def held_consume(session, fetched):
    await allowed("consume")
    await consume(session, fetched)


if __name__ == "__main__":
    StateStore.news, Session.consume = held_news, held_consume
    sys.exit(run(sys.argv[1:]))
