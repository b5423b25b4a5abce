import asyncio
import os

import pytest

from receiver.streams.outlets import PtyOutlet
from receiver.streams.ports import read_port


@pytest.mark.asyncio
async def test_start_up_commands_reach_a_serial_port(tmp_path):
    async with PtyOutlet("receiver", str(tmp_path / "port"), 0) as port:
        reading = asyncio.create_task(read_port("test", port.address, 9600, ["LOG X", "hex:B5 62"], print))
        await asyncio.sleep(0.5)
        sent = os.read(port._master, 100)
        reading.cancel()
        await asyncio.gather(reading, return_exceptions=True)
    assert sent == b"LOG X\r\n\xb5\x62"
