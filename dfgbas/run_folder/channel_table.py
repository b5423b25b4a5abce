"""The columns of channels.csv: a sample of every receiver's channels."""

from collections.abc import Iterable

import numpy as np

from dfgbas.run_folder.satellite_table import EXCLUSIONS
from gnss_models.constellations import SAT_NAMES
from gnss_models.gps_time import SECOND_NS, week_and_tow
from gnss_models.signals import wrapped_m
from receiver.exclusions import Exclusion
from receiver.formats.text_columns import TextColumn, label_column, number_column
from receiver.memory import previous_rows
from receiver.monitors.channels import Channels
from receiver.observations import TAG_TOLERANCE_NS

PREFIXES = ("", "ifree_")

_SAMPLE_NS = 10 * SECOND_NS  # a tenth of the smoothing time, so nothing smoothed is lost
_DECIMALS = {"cmc_m": 3, "cmc_age_s": 1, "cmc_factor": 2, "b_m": 3, "b_age_s": 1, "b_factor": 3}
_RAW = ("widelane_m", "geometry_free_m", "step_s", "second_mhz")


class ChannelSampler:
    def __init__(self) -> None:
        self._last_slot: dict[str, int] = {}

    def _due(self, channels: Channels) -> Channels | None:
        slots = (channels.time_ns + TAG_TOLERANCE_NS) // _SAMPLE_NS
        due = slots != previous_rows(self._last_slot.get(channels.receiver, -1), slots)
        self._last_slot[channels.receiver] = int(slots[-1])
        return channels.at(due) if due.any() else None

    def columns(self, channels: Iterable[Channels]) -> dict[str, TextColumn]:
        """Empty if no sample is due."""
        samples = [sample for each in channels if len(each.time_ns) and (sample := self._due(each))]
        if not samples:
            return {}
        names, parts = sorted({sample.receiver for sample in samples}), []
        for sample in samples:
            epoch, column = cell = np.nonzero(sample.exclusion != Exclusion.NOT_TRACKED)
            grids = [getattr(sample, name)[cell] for name in ("elevation_rad", "exclusion", *_DECIMALS, *_RAW)]
            receiver = np.full(len(epoch), names.index(sample.receiver))
            parts.append([sample.time_ns[epoch], receiver, sample.sats[column], *grids])
        joined = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.lexsort(joined[2::-1])
        time_ns, receiver, sats, elevation_rad, exclusion, *values = (each[order] for each in joined)
        *values, widelane_m, geometry_free_m, step_s, second_mhz = values
        week, tow_s = week_and_tow(time_ns)
        return {
            "gps_week": number_column(week),
            "tow_s": number_column(tow_s, 3),
            "receiver": label_column(names, receiver),
            "satellite": label_column(SAT_NAMES, sats),
            "elevation_deg": number_column(np.degrees(elevation_rad), 1),
            "exclusion": label_column(EXCLUSIONS, exclusion),
            **{
                prefix + name: number_column(each[:, place], _DECIMALS[name])
                for place, prefix in enumerate(PREFIXES)
                for name, each in zip(_DECIMALS, values, strict=True)
            },
            "second_mhz": number_column(second_mhz, 2),
            "widelane_m": number_column(wrapped_m(widelane_m[:, 0]), 3),
            "geometry_free_m": number_column(wrapped_m(geometry_free_m[:, 0]), 4),
            "step_s": number_column(np.where(np.isnan(widelane_m[:, 1]), np.nan, step_s), 3),
            "widelane_step_m": number_column(wrapped_m(widelane_m[:, 1]), 3),
            "geometry_free_step_m": number_column(geometry_free_m[:, 1], 4),
        }
