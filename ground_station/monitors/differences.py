"""Two reference receivers' measurements of the same frames, as single differences less what the survey predicts."""

from dataclasses import dataclass

import numpy as np

from gnss_models.arrays import BoolArray, FloatArray, IntArray, Rows
from gnss_models.constellations import system_columns
from gnss_models.signals import PAIR_WAVELENGTH_M, Smoothing, wrapped_m
from ground_station.monitors.antenna import Sky
from ground_station.monitors.survey import Standing
from receiver.exclusions import Exclusion
from receiver.tracking.smoothing import SmoothedBlock

_LEAST_SATELLITES = 3  # of a constellation; of two, neither can be told from the receivers' own phases


@dataclass(frozen=True)
class ReceiverView:
    """One receiver's block, and which of its epochs stand for a frame."""

    time_ns: IntArray  # of each frame
    epochs: IntArray
    standing: Standing  # at each frame
    unbroken_since_ns: IntArray  # for each frame, when its carriers were last interrupted
    block: SmoothedBlock
    sky: Sky


@dataclass(frozen=True)
class Differences(Rows):
    """The second receiver less the first. Arrays are (sample, satellite), or (sample, band, satellite) for carriers."""

    time_ns: IntArray
    both_stand: BoolArray  # (sample): neither is out by its own checks
    unbroken_since_ns: IntArray  # (sample): of the receiver that was interrupted last
    raw_code_m: FloatArray  # as measured, with nothing taken out
    code_m: FloatArray  # smoothed L1
    carrier_m: FloatArray  # within half a wavelength of the constellation's median
    wavelength_m: FloatArray
    direction: FloatArray  # east, north and up, on a last axis


def _levelled_m(carrier_m: FloatArray, wavelength_m: FloatArray, family: IntArray, height: FloatArray) -> FloatArray:
    """One constellation's single differences as double differences, against the satellite that is their median."""
    highest = np.where(np.isnan(carrier_m), -1.0, height).argmax(axis=-1)[..., None]
    # Signals of one band may differ by a quarter of a cycle, so only those tracked alike are compared.
    carrier_m = np.where(family == np.take_along_axis(family, highest, axis=-1), carrier_m, np.nan)
    carrier_m = wrapped_m(carrier_m - np.take_along_axis(carrier_m, highest, axis=-1), wavelength_m)
    count = np.count_nonzero(~np.isnan(carrier_m), axis=-1, keepdims=True)
    median_m = np.take_along_axis(np.sort(carrier_m, axis=-1), (count - 1) // 2, axis=-1)
    return np.where(count >= _LEAST_SATELLITES, wrapped_m(carrier_m - median_m, wavelength_m), np.nan)


@dataclass(frozen=True)
class _Sample:
    """One receiver's part in the differences."""

    raw_code_m: FloatArray
    code_m: FloatArray
    carrier_m: FloatArray
    tracking: IntArray
    direction: FloatArray


def _sample(view: ReceiverView, rows: IntArray, sats: IntArray) -> _Sample:
    block, tracks = view.block, view.block.tracks
    epoch, column = view.epochs[rows, None], np.searchsorted(block.sats, sats)
    expected_m = view.sky.expected_m[epoch, column]
    is_unusable = tracks.half_cycle[:, epoch, column] | tracks.doubtful[:, epoch, column]
    carrier_m = np.where(is_unusable, np.nan, tracks.carrier_m[:, epoch, column] - expected_m)
    return _Sample(
        raw_code_m=block.raw_code_m[epoch, column],
        code_m=block.range_m[Smoothing.SFCS, epoch, column] - expected_m,
        carrier_m=carrier_m.swapaxes(0, 1),
        tracking=tracks.tracking[:, epoch, column].swapaxes(0, 1).astype(np.int64),
        direction=view.sky.direction[epoch, column],
    )


def single_differences(
    views: tuple[ReceiverView, ReceiverView], rows: tuple[IntArray, IntArray], sats: IntArray, axes: FloatArray
) -> Differences:
    """At these frames of each receiver, for satellites that both have. `axes` are east, north and up."""
    first, second = (_sample(view, its_rows, sats) for view, its_rows in zip(views, rows, strict=True))
    block = views[0].block
    pairs = block.signal_pair[np.searchsorted(block.sats, sats)]
    carrier_m = second.carrier_m - first.carrier_m
    wavelength_m = np.broadcast_to(PAIR_WAVELENGTH_M[pairs].T, carrier_m.shape)
    direction = first.direction @ axes.T
    family = 256 * first.tracking + second.tracking
    for columns in system_columns(sats):
        part = (..., columns)
        if carrier_m[part].size:
            height = direction[:, None, :, 2][part]
            carrier_m[part] = _levelled_m(carrier_m[part], wavelength_m[part], family[part], height)
    return Differences(
        time_ns=views[0].time_ns[rows[0]],
        both_stand=(views[0].standing.reason[rows[0]] | views[1].standing.reason[rows[1]]) == Exclusion.NONE,
        unbroken_since_ns=np.maximum(views[0].unbroken_since_ns[rows[0]], views[1].unbroken_since_ns[rows[1]]),
        raw_code_m=second.raw_code_m - first.raw_code_m,
        code_m=second.code_m - first.code_m,
        carrier_m=carrier_m,
        wavelength_m=wavelength_m,
        direction=direction,
    )
