"""What the checks of the antennas have found, as figures for a summary and as sentences for the user."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gnss_models.arrays import FloatArray, norm
from gnss_models.runway import ApproachPath
from gnss_models.signals import L1_WAVELENGTH_M, wrapped_m
from ground_station.monitors.antenna import AntennaMonitor
from ground_station.monitors.baseline import Verdict
from ground_station.monitors.gradient import threshold_m
from ground_station.monitors.likely_mistakes import baseline_slip, offset_text, survey_slip
from ground_station.monitors.site import SiteMonitor
from ground_station.monitors.survey import SurveyEstimate
from ground_station.settings import GroundSettings
from receiver.exclusions import Exclusion
from receiver.settings import MonitorSettings

_QUOTED_SINE = np.sin(np.radians(45))  # the elevation at which the gradient monitor's reach is stated
_GAST_D_LAG_KM = 4.2  # twice the 30 s of smoothing, at 70 m/s
_GRADIENTS_M_PER_KM = np.arange(101) / 100
_STEEPEST_THREAT_M_PER_KM = 0.5  # in the threat model of GAST D
_NOTABLE_OFFSET_M = 0.015
_NOISE_MARGIN = 1.3  # over its threshold, for a gradient to be caught in spite of noise


def _rounded(values: FloatArray, decimals: int) -> list[float]:
    return [round(each, decimals) + 0.0 for each in values.tolist()]


class Findings:
    def __init__(
        self,
        antennas: Mapping[str, AntennaMonitor],
        antennas_m: Sequence[FloatArray],
        site: SiteMonitor,
        settings: MonitorSettings,
        ground: GroundSettings,
    ) -> None:
        self._ground = ground
        self._names = list(antennas)
        self._antennas = list(antennas.values())
        self._antennas_m = antennas_m
        self._site = site
        self._settings = settings

    def health(self, number: int) -> dict[str, str | None]:
        """Why this receiver is out now, as a reason and as a sentence. Both are None if it is in use."""
        reason = Exclusion(self._site.reasons[number])
        if not reason:
            return {"exclusion": None, "exclusion_cause": None}
        return {"exclusion": reason.label, "exclusion_cause": self._explain(number, reason)}

    def warnings(self) -> list[str]:
        """A sentence for each reason that has kept a receiver out, but for a confirmation that only took a while."""
        texts = []
        for number, name in enumerate(self._names):
            now = Exclusion(self._site.reasons[number])
            for reason in sorted(self._site.reasons_seen[number]):
                if reason == now:
                    texts.append(f"{name}: {self._explain(number, reason)}")
                elif reason != Exclusion.SURVEY_UNCONFIRMED:
                    texts.append(f"{name} was out for a time: {self._explain(number, reason)}")
            if (screen := self._antennas[number].time_tags) and screen.passed_over:
                texts.append(
                    f"{name}: epochs passed over, as their time tags do not fit their ranges: {screen.passed_over:,}"
                )
        return texts + self._wide_bound_warnings() + self._tied_baseline_warnings() + self._gradient_warnings()

    def _wide_bound_warnings(self) -> list[str]:
        """An antenna that is in use only because one frequency gets the wider bound."""
        estimates = (antenna.survey.estimate if antenna.survey else None for antenna in self._antennas)
        return [
            f"{name} is in use, but check its survey: {self._explain_survey(number, estimate, Exclusion.SURVEY)}"
            for number, (name, estimate) in enumerate(zip(self._names, estimates, strict=True))
            if estimate and estimate.is_on_l1 and estimate.needs_wide_bound and not self._site.reasons[number]
        ]

    def _tied_baseline_warnings(self) -> list[str]:
        """A baseline that differs while other baselines keep both of its receivers in use."""
        return [
            f"{self._names[second]} is still in use, though {self._explain_baselines(second)}"
            for (first, second), pair in self._site.pairs.items()
            if pair.baseline.verdict == Verdict.DIFFERS and not self._site.reasons[[first, second]].any()
        ]

    def _gradient_warnings(self) -> list[str]:
        """A survey error of centimetres looks like a gradient on L1, so a flag comes with the baselines' offsets."""
        if not self._site.has_flagged_gradient:
            return []
        return [
            f"the gradient monitor flagged satellites, and {self._names[second]} measures "
            f"{offset_text(pair.baseline.offset_m, 3)} of its surveyed position against {self._names[first]}. "
            "If that stays so on a quiet day, correct the survey by it, as the monitor needs it to a centimetre"
            for (first, second), pair in self._site.pairs.items()
            if pair.baseline.verdict == Verdict.AGREES and pair.baseline.least_offset_m > _NOTABLE_OFFSET_M
        ][:1]

    def _explain(self, number: int, reason: Exclusion) -> str:
        antenna = self._antennas[number]
        if reason == Exclusion.DUPLICATE_RECEIVER:
            pairs = self._site.pairs.items()
            original = next((self._names[a] for (a, b), pair in pairs if b == number and pair.is_same_data), "another")
            return f"it has the same data as {original}, so the two count as one receiver"
        if reason == Exclusion.BASELINE:
            return self._explain_baselines(number)
        if reason == Exclusion.ANTENNA_MOVED and antenna.has_jumped:
            return "most of its carriers stepped at once. Was its antenna moved, or changed for another?"
        if reason == Exclusion.ANTENNA_MOVED and antenna.restart:
            step = offset_text(antenna.restart.step_m, 0)
            return f"after a gap or a loss of lock its data come from about {step}. Is it another antenna, or moved?"
        assert antenna.survey
        estimate = antenna.survey.estimate if reason == Exclusion.SURVEY_UNCONFIRMED else antenna.survey.failed_with
        return self._explain_survey(number, estimate, reason)

    def _explain_survey(self, number: int, estimate: SurveyEstimate | None, reason: Exclusion) -> str:
        if estimate is None:
            return "its position cannot be checked yet, as it has too few satellites with an ephemeris"
        measured = f"it measures itself {offset_text(estimate.offset_m)} of its surveyed position"
        if reason == Exclusion.SURVEY_UNCONFIRMED and (
            estimate.is_vague or (estimate.size_m <= estimate.bound_m).all()
        ):
            return (
                "its position is not confirmed, as its ranges are too few or disagree. Multipath, wrong time tags or, "
                "on one frequency, an ionosphere storm can do that. survey.enabled = false turns this check off"
            )
        others_m = dict(zip(self._names, self._antennas_m, strict=True))
        del others_m[self._names[number]]
        if estimate.may_be_a_storm:
            measured += ", though on one frequency a severe ionosphere storm can add tens of metres"
        return f"{measured}. {survey_slip(self._antennas_m[number], estimate.offset_m, others_m)}"

    def _explain_baselines(self, number: int) -> str:
        for ends, pair in self._site.pairs.items():
            if number in ends and pair.baseline.verdict == Verdict.DIFFERS:
                other, sign = (ends[0], 1) if number == ends[1] else (ends[1], -1)
                offset = offset_text(sign * pair.baseline.offset_m, 2)
                advice = baseline_slip(pair.baseline_enu_m, pair.baseline.offset_m)
                return f"against {self._names[other]}, its carriers put it {offset} of its surveyed position. {advice}"
        return "its carriers disagreed with the surveyed baselines"

    def figures(self, path: ApproachPath | None) -> dict[str, Any]:
        """The `station` part of a summary. The gradient monitor's reach is given along this approach."""
        surveys = {name: self._survey_figures(number) for number, name in enumerate(self._names)}
        baselines = [
            {
                "from": self._names[first],
                "to": self._names[second],
                "length_m": round(pair.length_m, 3),
                "verdict": pair.baseline.verdict.name.lower(),
                "offset_enu_m": None if np.isnan(pair.baseline.offset_m[0]) else _rounded(pair.baseline.offset_m, 3),
            }
            for (first, second), pair in self._site.pairs.items()
        ]
        gradient_m_per_km = self._least_gradient_m_per_km(path)
        return {
            "antennas": surveys,
            "baselines": baselines,
            "gradient_m_per_km": gradient_m_per_km,
            "e_ig": self._e_ig_figures(gradient_m_per_km, path) if self._ground.gast_d else None,
        }

    def _e_ig_figures(self, gradient_m_per_km: float | None, path: ApproachPath | None) -> dict[str, Any]:
        """The range error of a front that is just too gentle to be flagged, against what block 3 of Type 2 admits."""
        distance_km = 0.0 if path is None else float(norm(path.ltp_m - np.mean(self._antennas_m, axis=0))) / 1000
        broadcast_m = round(self._ground.y_eig_m + self._ground.m_eig_m_per_km * distance_km, 2)
        if gradient_m_per_km is None:
            return {"broadcast_m": broadcast_m, "unflagged_m": None, "is_backed": False}
        unflagged_m = round(gradient_m_per_km * (distance_km + _GAST_D_LAG_KM), 2)
        return {"broadcast_m": broadcast_m, "unflagged_m": unflagged_m, "is_backed": unflagged_m <= broadcast_m}

    def _survey_figures(self, number: int) -> dict[str, Any]:
        survey, reason = self._antennas[number].survey, Exclusion(self._site.reasons[number])
        figures: dict[str, Any] = {"exclusion": reason.label if reason else None, "offset_enu_m": None}
        if survey and (estimate := survey.estimate):
            figures |= {
                "offset_enu_m": _rounded(estimate.offset_m, 2),
                "limit_m": _rounded(survey.limit_m(estimate), 1),
                "unseen_m": _rounded(survey.unseen_m(estimate), 1),
                "measured_s": round(estimate.measured_s),
                "frequencies": 1 if estimate.is_on_l1 else 2,
            }
        return figures

    def _least_gradient_m_per_km(self, path: ApproachPath | None) -> float | None:
        """The gradient from which every threat would be caught, along the runway or else in the worst direction."""
        bearings_rad = np.radians(np.arange(0, 180, 5) if path is None else [path.heading_deg])
        along = np.stack([np.sin(bearings_rad), np.cos(bearings_rad)], axis=-1)
        is_caught = np.zeros((len(along), len(_GRADIENTS_M_PER_KM)), dtype=bool)
        for ends, pair in self._site.pairs.items():
            if pair.baseline.verdict == Verdict.AGREES and not self._site.reasons[list(ends)].any():
                least_m = _NOISE_MARGIN * threshold_m(_QUOTED_SINE, pair.length_m, self._settings)
                delay_m = np.outer(along @ pair.baseline_enu_m[:2] / 1000, _GRADIENTS_M_PER_KM)
                # A pair is blind to a delay of whole cycles, so a long one needs a shorter one beside it.
                is_caught |= np.abs(wrapped_m(delay_m, L1_WAVELENGTH_M)) >= least_m
        caught = _GRADIENTS_M_PER_KM[is_caught.all(axis=0)]
        missed = np.setdiff1d(_GRADIENTS_M_PER_KM, caught)
        from_here_on = caught[caught > missed[missed <= _STEEPEST_THREAT_M_PER_KM].max()]
        return float(from_here_on[0]) if len(from_here_on) else None
