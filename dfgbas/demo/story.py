"""The demo's running account of its flight, which the page and the terminal both show."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from dfgbas.demo.faults import BUTTON_LABELS, DemoFaults
from dfgbas.demo.result import Result
from dfgbas.demo.stages import Stage, StageFinder
from dfgbas.demo.status_display import StatusDisplay
from dfgbas.monitor.board import Board

_OVER = Stage("The flight is over", "The demo is stopping the services, and writing the report.")


class DemoStory:
    def __init__(self, board: Board, faults: DemoFaults, display: StatusDisplay, speed: float) -> None:
        self.board = board
        self.report: Path | None = None
        self.failures: list[str] = []  # a line for each service that ended during the flight
        self._faults = faults
        self._display = display
        self._finder = StageFinder(speed)
        self._stage = _OVER
        self._result: Result | None = None

    def _failure_notes(self) -> list[str]:
        return [f"{failure[0].upper()}{failure[1:]}" for failure in self.failures]

    def follow(self, now_s: float) -> None:
        """Find the stage that the board shows now, and tell the terminal."""
        if self._result:
            return
        injected = self._faults.in_progress
        if injected or self.failures:
            self.board.end_start_up()
        view = self.board.view(now_s)
        stage = _OVER if view["phase"] == "ended" else self._finder.find(view, injected, bool(self.failures))
        presses = [f"Injecting: {BUTTON_LABELS[kind].lower()}." for kind in injected]
        self._stage = Stage(stage.title, stage.text, (*stage.notes, *presses, *self._failure_notes()))
        self._display.show(view, self._stage)

    def conclude(self, result: Result) -> None:
        """Make the result the last stage."""
        self._result = result
        self.report = result.report
        notes = list(result.notes)
        if self._finder.has_fallen_behind and not self.failures:
            notes.append(f"Some data came late, which withdrew guidance. {self._finder.slow_computer}")
        # After a planned end the page's large status has the headline. Otherwise it stays STALE.
        title = "The result" if self.board.phase == "ended" else result.headline
        self._stage = Stage(title, result.text, (*notes, *self._failure_notes()))
        self._display.print_result(result, notes)

    def view(self) -> dict[str, Any]:
        result = asdict(self._result) | {"report": self._result.report_address} if self._result else None
        return {**asdict(self._stage), "result": result}
