"""Simulated hardware: a trial's files, played as UBX or SBF receivers on ports."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dfgbas.live.bench_folder import set_aside, sole_use_of
from dfgbas.live.feeds import FilePlayer
from dfgbas.live.runtime import Clock, Warnings, log, until_one_ends
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.settings.antennas import stream_antenna_m
from dfgbas.settings.trial import Trial, trial_text
from gnss_models.errors import InputError
from receiver.streams.outlets import Outlet, PtyOutlet, outlet
from sim_hw.playback import Protocol

LIVE_TRIAL = "live.toml"

_SETTLING_S = 0.5  # opening a serial port empties it, and the services must reach the broker
_LINGER_S = 1.0  # closing a pseudo-terminal drops what a busy service has yet to read


@dataclass(frozen=True)
class Hardware:
    trial_file: Path  # settings with which the services find these ports
    outlets: Sequence[Outlet]
    player: FilePlayer
    speed: float

    async def wait_for_readers(self) -> None:
        while not all(each.has_reader for each in self.outlets):
            await asyncio.sleep(0.02)
        await asyncio.sleep(_SETTLING_S)

    async def play(self) -> None:
        *references, rover = (stream.first_ns for stream in self.player.streams)
        start_ns = max(min(references), rover)
        await self.player.play(Clock(self.speed), start_ns, lambda number, data: self.outlets[number].write(data))


def _outlet(name: str, port: str, baud: int, folder: Path) -> Outlet:
    if port != "pty":
        return outlet(name, port, baud)
    if not hasattr(os, "openpty"):
        return outlet(name, "tcp://:0", baud)
    return PtyOutlet(name, str(folder.absolute() / f"{name.replace(' ', '')}.port"), baud)


@contextlib.asynccontextmanager
async def open_hardware(
    trial: Trial, folder: Path, protocol: Protocol, ports: Sequence[str], overwrite: bool = False
) -> AsyncIterator[Hardware]:
    """`ports` are the references' and then the rover's. "pty" makes a pseudo-terminal, and is the default.

    An earlier live.toml with other settings is set aside under another name, or with `overwrite` replaced.
    """
    if not (trial.replay.rover and trial.reference and all(each.files for each in trial.reference)):
        raise InputError("to play files, the settings need replay.rover, and files in each [[reference]]")
    names = [*(f"reference {number + 1}" for number in range(len(trial.reference))), "rover"]
    if ports and len(ports) != len(names):
        raise InputError(f"give --serve {len(names)} times: for each reference receiver, and then for the rover")
    warn, receivers = Warnings(), [*trial.reference, trial.rover]
    player = FilePlayer(
        trial, [*(each.files for each in trial.reference), trial.replay.rover], protocol, warn, len(trial.reference)
    )
    antennas_m = [
        stream_antenna_m(each.ecef_m, each.llh, stream, warn, trial.needs_survey)
        for each, stream in zip(trial.reference, player.streams, strict=False)
    ]
    trial_file = folder / LIVE_TRIAL
    async with contextlib.AsyncExitStack() as stack:
        with StagedFiles(folder, [LIVE_TRIAL], overwrite=True) as files:
            stack.enter_context(sole_use_of(folder))
            outlets = [
                await stack.enter_async_context(_outlet(name, port, receiver.baud, folder))
                for name, port, receiver in zip(names, ports or ["pty"] * len(names), receivers, strict=True)
            ]
            surveyed = trial.with_antennas(antennas_m).reference
            references = tuple(replace(r, port=o.address, startup=()) for r, o in zip(surveyed, outlets, strict=False))
            live = replace(
                trial, reference=references, rover=replace(trial.rover, port=outlets[-1].address, startup=())
            )
            content = trial_text(live).encode()
            if not (trial_file.is_file() and trial_file.read_bytes() == content):
                files.write(LIVE_TRIAL, content)
                if os.path.lexists(trial_file) and not overwrite:
                    set_aside(trial_file)
                files.commit()
        yield Hardware(trial_file, outlets, player, trial.live.speed)


async def serve_hardware(
    trial: Trial, folder: Path, protocol: Protocol, ports: Sequence[str], overwrite: bool, stop: asyncio.Event
) -> None:
    async with open_hardware(trial, folder, protocol, ports, overwrite) as hardware:

        async def play() -> None:
            log.info("waiting for readers on %s", ", ".join(each.address for each in hardware.outlets))
            log.info(
                "start `dfgbas broker`, `dfgbas ground` and `dfgbas airborne` with --config %s", hardware.trial_file
            )
            await hardware.wait_for_readers()
            log.info("playing as %s receivers at %g times real time", protocol.upper(), hardware.speed)
            await hardware.play()
            log.info("the data have ended")
            await asyncio.sleep(_LINGER_S)

        await until_one_ends(stop.wait(), play())
