"""Types 1, 11 and 200: the combined corrections, with their sigmas and B-values."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray
from gnss_models.constellations import System, system_of
from gnss_models.error_models import GAD_FLOOR_M
from gnss_models.signals import Smoothing
from ground_station.combining import Combined
from ground_station.schedule import FRAME_NS
from ground_station.settings import GroundSettings
from messages import tables
from messages.corrections import Corrections, encode_extended, encode_standard, measurement_of
from messages.framing import TimedBlocks
from receiver.ephemeris_store import EphemerisStore
from receiver.monitors.screening import SINGLE_FREQUENCY
from receiver.settings import ReceiverSettings
from receiver.tracking.smoothing import code_bias_variance_m2


@dataclass(frozen=True)
class CorrectionFrames:
    """What the station knows at the frames that it is about to send."""

    time_ns: IntArray
    sats: IntArray
    signal_pair: IntArray  # (satellite)
    combined: Combined
    nearest_range_m: FloatArray  # (frame, satellite); NaN if no receiver has it in view
    iono_flag: BoolArray  # (smoothing, frame, satellite)
    is_p_code: BoolArray  # (receiver, 2, frame, satellite), for L1 and the second band


class CorrectionEncoder:
    def __init__(self, store: EphemerisStore, settings: GroundSettings, receiver: ReceiverSettings) -> None:
        self._store = store
        self._settings = settings
        self._receiver = receiver
        self._frames_sent = 0

    def encode(self, frames: CorrectionFrames) -> list[TimedBlocks]:
        """The blocks of each message type. GPS's SFCS goes in the standard types, and all else in Type 200."""
        settings, time_ns, combined = self._settings, frames.time_ns, frames.combined
        is_gps = system_of(frames.sats) == System.GPS
        sigma_m, rests_on_p_code = self._sigma_m(frames, is_gps)
        ephemeris = self._store.preferred(time_ns // FRAME_NS * FRAME_NS, frames.sats)
        issue = self._store.issue(ephemeris)
        crc = self._store.crc(ephemeris)

        def rows(smoothing: Smoothing, is_wanted: BoolArray | bool) -> Corrections:
            frame, column = cell = np.nonzero(~np.isnan(frames.nearest_range_m) & is_wanted)
            b_m = np.full((len(frame), tables.MAX_RECEIVERS), np.nan)
            b_m[:, : len(combined.b_m)] = combined.b_m[:, smoothing, frame, column].T
            # IFree has no flag of its own, so it carries DFree's for information.
            flagged_in = Smoothing.DFREE if smoothing == Smoothing.IFREE else smoothing
            return Corrections(
                group=frame,
                sat=frames.sats[column],
                issue=issue[cell],
                ephemeris_crc=crc[cell],
                decorrelation=settings.ephemeris_error_m / frames.nearest_range_m[cell],
                prc_m=combined.correction_m[smoothing][cell],
                rrc_m_s=combined.rate_m_s[smoothing][cell],
                sigma_m=sigma_m[smoothing][cell],
                b_m=b_m,
                signal_pair=frames.signal_pair[column],
                first_code_is_p=rests_on_p_code[0, smoothing][cell],
                second_code_is_p=rests_on_p_code[1, smoothing][cell],
                iono_flag=frames.iono_flag[flagged_in][cell],
                sigma_100_m=sigma_m[Smoothing.SFCS][cell],
            )

        # Types 1 and 11 give one satellite's ephemeris data in each frame, in turn.
        turn = self._frames_sent + np.arange(len(time_ns))
        self._frames_sent += len(time_ns)
        standard = {tables.TYPE_CORRECTIONS: Smoothing.SFCS}
        if settings.gast_d:
            standard[tables.TYPE_GAST_D] = Smoothing.SFCS_30
        messages = [
            encode_standard(settings.station_id, message_type, time_ns, rows(smoothing, is_gps), turn)
            for message_type, smoothing in standard.items()
        ]
        for smoothing in (Smoothing.SFCS, Smoothing.DFREE, Smoothing.IFREE):
            corrections = rows(smoothing, ~is_gps if smoothing == Smoothing.SFCS else True)
            measurement = measurement_of(smoothing, self._receiver.dfree_code == "L5")
            messages.append(encode_extended(settings.station_id, time_ns, corrections, measurement))
        return messages

    def _sigma_m(self, frames: CorrectionFrames, is_gps: BoolArray) -> tuple[FloatArray, BoolArray]:
        """Each correction's sigma, NaN if it is invalid; and whether it rests on P(Y), for each of the two bands."""
        used = frames.combined.used
        is_p_code = frames.is_p_code[:, :, None]
        any_p_code = np.logical_or.reduce(is_p_code & used[:, None])
        # Type 1 cannot say that it rests on P(Y), and no message can say that it rests on a mixture.
        any_civil = (~is_p_code & used[:, None]).any(axis=0) | (SINGLE_FREQUENCY & is_gps)
        bias_m2 = code_bias_variance_m2(any_p_code & any_civil, frames.signal_pair, self._receiver)
        sigma_m = np.sqrt(frames.combined.variance_m2 + GAD_FLOOR_M[self._settings.gad] ** 2 + bias_m2)
        sigma_m[np.count_nonzero(used, axis=0) < self._settings.min_receivers] = np.nan
        return sigma_m, any_p_code
