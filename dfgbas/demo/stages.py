"""What to say at each stage of the flight. The stage is found from what the services report, never from a clock."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from dfgbas.monitor.headline import alerts_of
from dfgbas.text.wording import counted

View = Mapping[str, Any]  # of one service, as the monitor's board gives it

_TIMING_ALERTS = {"stale_corrections", "receiver_silent", "late_epoch"}
_GEOMETRY_ALERTS = {"vpl_over_limit", "lpl_over_limit", "too_few_satellites"}
_IONOSPHERE_EXCLUSIONS = ("iono_rate", "ground_iono_rate")
_ON_FINAL_DDM = {"lateral_ddm": 0.04, "vertical_ddm": 0.04}  # a quarter of the needles' scale
_FIXES = {"partial": "Some carrier ambiguities are fixed", "fixed": "The carrier ambiguities are fixed"}


@dataclass(frozen=True)
class Stage:
    """Only `text` may hold figures that change, because the terminal prints each new title and note."""

    title: str
    text: str
    notes: tuple[str, ...] = ()


_SERVICES_START = Stage(
    "Starting up",
    "The ground station and the aircraft run as separate programs, on simulated receivers. "
    "The aircraft has no position until the station's broadcast reaches it, and both have tracked enough satellites.",
)
_NOT_HEARD = Stage("The monitor has lost the aircraft", "Without fresh data, it cannot know whether there is guidance.")
_LINK_CUT = Stage(
    "The link is cut",
    "No corrections reach the aircraft. It withdraws guidance as soon as the last ones are too old to trust.",
)
_SERVICE_ENDED = Stage("A service has ended", "No fresh corrections reach the aircraft, so it has withdrawn guidance.")
_HOLD_OFF = Stage("The alert has cleared", "Guidance returns after a few seconds with no new alert.")
_TOO_UNCERTAIN = Stage(
    "The position is too uncertain",
    "The protection levels are high while the smoothing filters are young, or while few satellites are in use.",
)
_OTHER_ALERT = Stage("There is no guidance", "The needles stay flagged until the alert clears.")


def _excluded(sender: View, reasons: Collection[str]) -> list[tuple[str, str]]:
    """The receiver and the satellite of each channel that is out for one of these reasons."""
    receivers = sender["channels"] if sender["channels_are_fresh"] else {}
    return [
        (receiver, channel["satellite"])
        for receiver, channels in receivers.items()
        for channel in channels
        if channel["exclusion"] in reasons
    ]


def _in_the_front(aircraft: View, ground: View) -> list[str]:
    """The satellites that an ionosphere monitor has flagged, in the air or on the ground."""
    flagged = _excluded(aircraft, _IONOSPHERE_EXCLUSIONS) + _excluded(ground, _IONOSPHERE_EXCLUSIONS)
    return sorted({satellite for _, satellite in flagged})


def _named(satellites: list[str]) -> str:
    return f"{counted(len(satellites), 'satellite')} ({', '.join(satellites)})"


def _in_use(solution: View) -> str:
    return counted(round(solution["n_sats"]), "satellite")


def _is_on_final(solution: View) -> bool:
    needles = [(solution[key], limit) for key, limit in _ON_FINAL_DDM.items()]
    return all(ddm is not None and abs(ddm) < limit for ddm, limit in needles)


def _settling(solution: View | None) -> Stage:
    if solution is None or solution["vpl_m"] is None:
        return _SERVICES_START
    return Stage(
        "The filters are settling",
        "The carrier smooths each satellite's noisy code, and the filters have only just begun. "
        "The vertical protection level (VPL), which bounds the height error, falls as they settle. "
        f"Guidance begins when it is under its limit of {solution['val_m']:.0f} m.",
    )


def _by_carrier(solution: View) -> Stage:
    if solution["fix"] in _FIXES:
        count = f"{solution['n_fixed']:.0f} of {solution['n_ambiguities']:.0f}"
        return Stage(
            _FIXES[solution["fix"]],
            f"The aircraft has fixed {count} ambiguities to whole cycles, which lowers the protection levels. "
            f"VPL is {solution['vpl_m']:.1f} m, and its limit is {solution['val_m']:.1f} m.",
        )
    troposphere_m = (solution["vpl_duct_m"] or 0) + (solution["vpl_wall_m"] or 0)
    return Stage(
        "Guidance by carrier phase",
        "The aircraft measures its position against the ship's moving antenna. "
        f"The vertical protection level (VPL), which bounds the height error, is {solution['vpl_m']:.1f} m. "
        f"Of that, {troposphere_m:.1f} m covers a duct and a weather wall, and shrinks as the ship comes nearer.",
    )


def _on_ifree(solution: View, flagged: list[str]) -> Stage:
    why = f"The front has taken {_named(flagged)} out of DFree. " if flagged else ""
    return Stage(
        "IFree has taken over",
        f"{why}Ionosphere-free smoothing (IFree) is noisier, but it cancels the ionosphere, "
        f"so it can use {_in_use(solution)}. It now bounds the height error more tightly than DFree does.",
    )


def _back_on_dfree(solution: View, flagged: list[str]) -> Stage:
    without = f", even without the {counted(len(flagged), 'satellite')} in the front" if flagged else ""
    return Stage(
        "DFree is back in use",
        "DFree's VPL allows for an unseen front between the station and the aircraft, so it is lower near the station. "
        f"DFree now bounds the height error more tightly than IFree does{without}.",
    )


def _on_dfree(solution: View, flagged: list[str]) -> Stage:
    if flagged:
        return Stage(
            "An ionosphere front has arrived",
            f"The monitors see the ionosphere's delay change too fast on {_named(flagged)}. "
            f"DFree leaves out each such satellite, and guidance goes on with {_in_use(solution)}.",
        )
    return Stage(
        "Guidance is available",
        f"The vertical protection level (VPL) is under its limit of {solution['val_m']:.0f} m. "
        f"The aircraft uses divergence-free smoothing (DFree), with {_in_use(solution)}.",
    )


def _lost_to_the_front(flagged: list[str]) -> Stage:
    return Stage(
        "Too little is left for guidance",
        f"The front has reached {_named(flagged)}. The aircraft cannot bound its error tightly enough now.",
    )


def _over_the_ships_limit(solution: View) -> Stage:
    return Stage(
        "VPL is too high for this distance",
        f"The alert limit tightens as the ship comes nearer, and is now {solution['val_m']:.1f} m. "
        f"VPL includes {solution['vpl_latency_m'] or 0:.1f} m for the ship's motion since its last message. "
        "VPL falls when carrier ambiguities are fixed.",
    )


class StageFinder:
    """Remembers as much of the flight as the next explanation needs."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._has_used_ifree = False
        self._is_on_final = False
        self._lateness: Stage | None = None  # explains the timing alert in force
        self.has_fallen_behind = False

    @property
    def slow_computer(self) -> str:
        advice = "Close other programs, or use a lower --speed."
        return f"This computer has probably fallen behind the demo, at {self._speed:g} times real time. {advice}"

    def find(self, board: View, injected: Collection[str], has_lost_service: bool) -> Stage:
        """`injected` are the kinds of fault that the demo is injecting now."""
        aircraft, ground = next(iter(board["aircraft"]), None), board["ground"]
        if board["phase"] == "starting":
            return _settling(aircraft["solution"] if aircraft else None)
        if aircraft is None or aircraft["state"] == "stale":
            stage = _NOT_HEARD
        elif aircraft["state"] == "alert":
            flagged = _in_the_front(aircraft, ground)
            stage = self._withdrawn(aircraft["solution"], flagged, "link_outage" in injected, has_lost_service)
        else:
            stage = self._guided(aircraft["solution"], _in_the_front(aircraft, ground))
        faulty = sorted({receiver for receiver, _ in _excluded(ground, ["receiver_fault"])})
        notes = [f"The station has found that {name} disagrees with the others, and excluded it." for name in faulty]
        if self._is_on_final:
            notes.insert(0, "The aircraft is on final approach.")
        return Stage(stage.title, stage.text, tuple(notes))

    def _guided(self, solution: View, flagged: list[str]) -> Stage:
        self._lateness = None
        self._is_on_final |= _is_on_final(solution)
        if solution["mode"] == "carrier":
            return _by_carrier(solution)
        if solution["mode"] == "ifree":
            self._has_used_ifree = True
            return _on_ifree(solution, flagged)
        return _back_on_dfree(solution, flagged) if self._has_used_ifree else _on_dfree(solution, flagged)

    def _withdrawn(self, solution: View, flagged: list[str], is_link_cut: bool, has_lost_service: bool) -> Stage:
        alerts = set(alerts_of(solution))
        if alerts & _TIMING_ALERTS:
            return self._late(is_link_cut, has_lost_service)
        self._lateness = None
        if alerts == {"hold_off"}:
            return _HOLD_OFF
        if alerts == {"vpl_over_limit"} and solution["mode"] == "carrier" and solution["vpl_m"] is not None:
            return _over_the_ships_limit(solution)
        if alerts & _GEOMETRY_ALERTS:
            return _lost_to_the_front(flagged) if flagged else _TOO_UNCERTAIN
        return _OTHER_ALERT

    def _late(self, is_link_cut: bool, has_lost_service: bool) -> Stage:
        """The cause is kept while the alert lasts, because the alert outlasts an outage by a moment."""
        if has_lost_service:
            self._lateness = _SERVICE_ENDED
        elif is_link_cut:
            self._lateness = _LINK_CUT
        elif self._lateness is None:
            self._lateness = Stage("Data are coming late", f"The aircraft will not use late data. {self.slow_computer}")
            self.has_fallen_behind = True
        return self._lateness
