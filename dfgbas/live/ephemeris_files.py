"""Navigation files for the live ground, given out as a receiver would report their ephemerides."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path

from dfgbas.live.runtime import Clock
from gnss_models.constellations import SAT_COUNT
from gnss_models.errors import InputError, Warn
from gnss_models.gps_time import SECOND_NS, time_text
from receiver.formats.sources import load_navigation
from receiver.settings import LogOptions
from sim_hw.playback import Sky
from sim_hw.sbf_output import SbfOutput

_STEP_NS = SECOND_NS


class EphemerisFiles:
    """As receiver bytes they go into the recording, so that a replay needs no file."""

    def __init__(self, paths: Sequence[Path], options: LogOptions, warn: Warn) -> None:
        self._paths, self._options, self._warn = paths, options, warn
        self._output = SbfOutput()
        self._versions = self._versions_now()
        self._load()

    def _versions_now(self) -> list[tuple[int, int] | None]:
        return [(path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None for path in self._paths]

    def _load(self) -> None:
        records = load_navigation(self._paths, self._warn, self._options).ephemerides
        self._sky, self._newest = Sky(records), max(records, key=lambda record: record.toe_ns)

    async def _follow_changes(self) -> None:
        try:
            if (versions := self._versions_now()) != self._versions:
                self._versions = versions
                await asyncio.to_thread(self._load)
        except (InputError, OSError) as error:
            self._warn(f"{error}; the ephemerides read before stay in use")

    def _due(self, time_ns: int | None) -> bytes:
        if time_ns is None:
            # One record tells the week, which a stream of RTCM lacks.
            return self._output.ephemeris(self._newest, self._newest.toe_ns)
        if time_ns > (end_ns := self._newest.usable_span_ns[1]):
            self._warn(f"the navigation files of [ephemerides] have run out: they end at {time_text(end_ns)}")
        return b"".join(self._output.ephemeris(record, time_ns) for record in self._sky.due(time_ns, range(SAT_COUNT)))

    async def run(self, clock: Clock, gps_time_ns: Callable[[], int | None], write: Callable[[bytes], None]) -> None:
        while True:
            if data := self._due(gps_time_ns()):
                write(data)
            await self._follow_changes()
            await clock.sleep_until(clock.now_ns() + _STEP_NS)
