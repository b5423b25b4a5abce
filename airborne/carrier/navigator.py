"""Mode `carrier`: the track's rows as positions, protection levels, guidance and alerts."""

from dataclasses import fields, replace

import numpy as np

from airborne.alerts import Alert, Notice, judge
from airborne.carrier.common_epochs import OwnEpoch, OwnRanges
from airborne.carrier.fault_level import fault_levels_m
from airborne.carrier.settings import CarrierSettings
from airborne.carrier.track import FilterTrack, Row
from airborne.fix import Fix, clock_offset_s
from airborne.guidance import Guidance, guidance
from airborne.link.correction_stream import CurrentCorrections
from airborne.link.inbox import StationOffer, Stretch
from airborne.protection import LARGEST_LEVEL_M, Levels, filter_levels, vertical_projection
from airborne.settings import AirborneSettings
from airborne.solutions import CARRIER, Candidate, FixState, Navigated, Relative
from airborne.time_tag import range_rates_m_s
from gnss_models.arrays import BoolArray, FloatArray, IntArray, norm
from gnss_models.categories import Category
from gnss_models.frames import carried_m, in_axes
from gnss_models.signals import Smoothing
from receiver.events import NO_EVIDENCE, ExclusionEvents
from receiver.exclusions import Exclusion, ExclusionArray
from receiver.monitors.screening import Screened
from receiver.tracking.motion import Measurements


def _own_epochs(measured: Measurements, exclusion: ExclusionArray) -> list[OwnEpoch]:
    block, tracks = measured.block, measured.block.tracks
    epoch, column = cell = np.nonzero(~np.isnan(tracks.code_m).any(axis=0))
    lock_s = block.age_s[Smoothing.IFREE][cell]
    rate_m_s = range_rates_m_s(measured)[cell]
    ranges = OwnRanges(
        block.sats[column], block.signal_pair[column], exclusion[cell], lock_s, rate_m_s, **tracks.pairs(epoch, column)
    )
    cuts = np.searchsorted(epoch, np.arange(len(block.time_ns) + 1))
    return [
        OwnEpoch(tag_ns, measured.motion.position_m[k], ranges.take(slice(cuts[k], cuts[k + 1])))
        for k, tag_ns in enumerate(block.time_ns.tolist())
    ]


class CarrierNavigator:
    def __init__(
        self, track: FilterTrack, settings: AirborneSettings, carrier: CarrierSettings, category: Category
    ) -> None:
        self._track, self._settings, self._carrier, self._category = track, settings, carrier, category
        self._events = ExclusionEvents("airborne", "carrier")

    def prepare(self, time_ns: IntArray, sats: IntArray) -> tuple[IntArray, BoolArray]:
        """The aircraft's monitors run on its own choice of ephemeris; the station's comes with each epoch."""
        shape = (len(time_ns), len(sats))
        return np.full(shape, -1), np.ones(shape, dtype=bool)

    def navigate(self, measured: Measurements, ephemeris: IntArray, screened: Screened, stretch: Stretch) -> Navigated:
        block, service = measured.block, stretch.service
        # DFree's reasons hold the rate monitor's, and IFree's those of the second code.
        dfree, ifree = screened.exclusion[Smoothing.DFREE], screened.exclusion[Smoothing.IFREE]
        own_reasons = np.where(dfree == Exclusion.NONE, ifree, dfree)
        each = self._track.advance(_own_epochs(measured, own_reasons), service)
        rows = {field.name: np.array([getattr(row, field.name) for row in each]) for field in fields(Row)}
        rows |= {name: rows[name][:, block.sats] for name in ("exclusion", "ground_pair", "sigma_m", "blamed_at")}
        exclusion = np.where(own_reasons == Exclusion.NONE, rows["exclusion"], own_reasons)
        fix, vertical_biases_m = self._fix(measured, rows, exclusion == Exclusion.NONE, service)
        guide = self._guidance(fix, rows["antenna_m"], rows["moves"], service)
        alerts = judge(fix, guide, rows["age_s"], stretch, self._settings)
        alerts |= np.where(rows["excess"] > 1, Alert.INCONSISTENT_RANGES.value, 0)
        alerts &= ~np.where(alerts & Alert.INCONSISTENT_RANGES.value, Alert.TOO_FEW_SATELLITES.value, 0)

        silent = ~(rows["age_s"] <= self._settings.max_correction_age_s)[:, None]
        evidence = screened.evidence | {Exclusion.RESIDUAL: (rows["blamed_at"], 1.0)}
        events = self._events.until_lost(block.time_ns, block.sats, exclusion, evidence, silent)
        unknown, method = np.full(exclusion.shape, np.nan), np.full(len(each), CARRIER)
        heard = CurrentCorrections.none(exclusion.shape, rows["age_s"])
        flags = rows["exclusion"] == Exclusion.GROUND_IONO_RATE
        heard = replace(heard, values=replace(heard.values, signal_pair=rows["ground_pair"], iono_flag=flags))
        chosen = Candidate(method, fix, guide, alerts, heard, exclusion, block.age_s[Smoothing.IFREE], unknown)
        relative = _relative(rows, vertical_biases_m)
        return Navigated(
            chosen, service.approach, events, {Notice.POSITION_IS_RELATIVE: (rows["moves"], NO_EVIDENCE)}, {}, relative
        )

    def _fix(
        self, measured: Measurements, rows: dict[str, np.ndarray], use: BoolArray, service: StationOffer
    ) -> tuple[Fix, FloatArray]:
        path, position_m, unknown = service.path, rows["position_m"], np.full(use.shape, np.nan)
        # A ship's approach turns with its own east, north and up; a runway's axes are fixed to the Earth.
        frame = np.broadcast_to(np.eye(3), rows["axes"].shape)
        if path is not None and service.station is not None:
            frame = path.axes @ np.where(rows["moves"][:, None, None], service.station.axes, rows["axes"]).swapaxes(
                1, 2
            )
        vertical = vertical_projection(frame, 0.0 if path is None else path.slope)

        def levels(axes: FloatArray) -> Levels:
            fault_free = filter_levels(axes, rows["covariance_m2"], rows["k"], rows["biases_m"], rows["latency_m"])
            faulted_m = np.minimum(fault_levels_m(axes, rows["filters"].tolist(), self._carrier), LARGEST_LEVEL_M)
            # The main filter's biases are added to the largest part, so they must not be in this one too.
            return replace(fault_free, range_fault_m=faulted_m - fault_free.duct_m - fault_free.wall_m)

        fix = Fix(
            position_m=position_m,
            clock_offset_s=clock_offset_s(measured, position_m, use),
            distance_m=norm(position_m - rows["antenna_m"]),
            satellites=np.count_nonzero(use, axis=1),
            spare_satellites=rows["spare"],
            receivers=np.ones(len(use), dtype=np.int64),
            h1_protected=np.zeros(len(use), dtype=bool),
            chi_square=rows["excess"],
            chi_square_limit=np.ones(len(use)),
            time_tag_error_s=rows["time_tag_error_s"],
            vertical=levels(vertical),
            lateral=levels(frame[:, :2] if path is None else frame[:, 1:2]),
            sigma_m=np.where(use, rows["sigma_m"], np.nan),
            residual_m=unknown,
            s_vertical=unknown,
            excluded_at=unknown,
            excluded_over=unknown,
        )
        return fix, (vertical @ rows["biases_m"])[:, 0]

    def _guidance(self, fix: Fix, antenna_m: FloatArray, moves: BoolArray, service: StationOffer) -> Guidance:
        """An approach is given as it lies while the antenna is at the station's reference point."""
        position_m = fix.position_m
        if service.station is not None and moves.any():
            position_m = np.where(moves[:, None], carried_m(position_m, antenna_m, service.station.point_m), position_m)
        guide = guidance(position_m, service.approach, self._category)
        return replace(guide, val_m=np.minimum(guide.val_m, self._carrier.val_at_m(guide.to_threshold_m)))


def _relative(rows: dict[str, np.ndarray], vertical_biases_m: FloatArray) -> Relative:
    solved, fixed = ~np.isnan(rows["position_m"][:, 0]), rows["fixed"]
    return Relative(
        moves=rows["moves"],
        antenna_m=rows["antenna_m"],
        baseline_enu_m=in_axes(rows["position_m"] - rows["antenna_m"], rows["axes"]),
        fix_state=np.select(
            [~solved, fixed == 0, fixed < rows["ambiguities"]],
            [FixState.NONE, FixState.FLOAT, FixState.PARTIAL],
            FixState.FIXED,
        ),
        ambiguities=rows["ambiguities"],
        fixed=fixed,
        wrong_fix_risk=rows["wrong_fix_risk"],
        vertical_biases_m=vertical_biases_m,
    )
