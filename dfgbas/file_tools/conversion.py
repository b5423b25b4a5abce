"""A receiver's log to RINEX 3 files."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from dfgbas.run_folder.staging import StagedFiles
from gnss_models.constellations import either_of
from gnss_models.errors import InputError, Warn
from receiver.formats.binary.log_file import LogFile
from receiver.formats.binary.measurements import KINDS
from receiver.formats.compressed import read_pieces
from receiver.formats.rinex.writer import navigation_text, table_header, table_records
from receiver.formats.signal_choice import ObservationTable
from receiver.formats.sources import LOG_PROTOCOLS, is_receiver_log
from receiver.settings import LogOptions

_PACKED_SUFFIXES = (".gz", ".bz2", ".z", ".zip")


def _survey(file: LogFile, spool: IO[bytes]) -> tuple[int | None, dict[str, list[str]]]:
    """Decode the log into the spool. Return its first epoch and each system's observation types.

    The header needs those ahead of the data, and a long log does not fit in memory.
    """
    first_ns, types = None, defaultdict[str, set[str]](set)
    for table in file.tables():
        pickle.dump(table, spool, pickle.HIGHEST_PROTOCOL)
        first_ns = first_ns or int(table.time_ns[0])
        for letter, rows in table.systems.items():
            types[letter].update(rows.types)
    return first_ns, {
        letter: sorted(names, key=lambda name: (name[1:], KINDS.index(name[0]))) for letter, names in types.items()
    }


def _spooled(spool: IO[bytes]) -> Iterator[ObservationTable]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)


def convert_log(log: Path, out: Path, gps_week: int | None, overwrite: bool, warn: Warn) -> list[Path]:
    """Returns the files written. A log with ephemerides alone gives no .obs."""
    if not is_receiver_log(log):
        # A file that cannot be read says why here.
        next(read_pieces(log, warn))
        raise InputError(f"{log}: this is no {LOG_PROTOCOLS} log")
    stem = Path(log.stem).stem if log.suffix.lower() in _PACKED_SUFFIXES else log.stem
    obs, nav = f"{stem}.obs", f"{stem}.nav"
    with StagedFiles(out, [obs, nav], overwrite, [log]) as files, tempfile.TemporaryFile(dir=out) as spool:
        survey = LogFile(log, warn, LogOptions(gps_week))
        first_ns, types = _survey(survey, spool)
        ephemerides = survey.navigation.ephemerides
        if first_ns is None and (survey.decoder.problem or not ephemerides):
            raise survey.no_epochs_error()
        if first_ns is not None and types:
            position_m = np.zeros(3) if survey.antenna_m is None else survey.antenna_m
            files.write(obs, table_header(stem, position_m, first_ns, types))
            for table in _spooled(spool):
                files.write(obs, table_records(table, types))
        else:
            warn(f"{log}: there is no {either_of()} measurement in the log, so no {obs} is written")
            files.spare(obs)
        keeps_earlier_nav = not ephemerides and (out / nav).exists()
        if not ephemerides:
            outcome = "is left as it was" if keeps_earlier_nav else "has a header alone"
            warn(f"{log}: there is no {either_of()} ephemeris in the log, so {nav} {outcome}")
        if keeps_earlier_nav:
            files.spare(nav)
        else:
            files.write(nav, navigation_text(ephemerides))
        files.commit()
    return [out / obs] * bool(types) + [out / nav] * (not keeps_earlier_nav)
