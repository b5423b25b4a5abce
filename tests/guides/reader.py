"""Someone who follows a guide: types its commands into a shell, and opens a terminal for each that keeps running."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

from tests.dfgbas.live.rig import free_port, wait_for
from tests.guides.markdown import read_steps

SPEED = 60
TIMEOUT_S = 200

# At this speed the usual limits would be a pause of under 0.1 s, which a busy computer makes.
_PATIENCE = """
[live]
receiver_timeout_s = 90
max_lateness_s = 120
[airborne]
max_correction_age_s = 120
max_correction_lead_s = 60
"""
_READY = {
    "simulate": "waiting for readers",
    "broker": "the broker listens",
    "monitor": "The monitor page is at",
}


class Terminal:
    def __init__(self, line, log, **shell):
        self._log = log
        with log.open("wb") as file:
            # The shell outlives Ctrl-C, to pass on the command's exit status.
            command = ["bash", "-ec", f"trap : INT; {line}"]
            self.process = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True, **shell)

    @property
    def text(self):
        return self._log.read_text()

    def wait_for(self, pattern):
        def look():
            has_ended = self.process.poll() is not None
            found = re.search(pattern, self.text)
            assert found or not has_ended, self.text
            return found

        return wait_for(look, repr(pattern), TIMEOUT_S)

    def press_ctrl_c(self):
        """Returns all that the command has printed."""
        os.killpg(self.process.pid, signal.SIGINT)
        assert self.process.wait(TIMEOUT_S) == 0, self.text
        return self.text

    def close(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class Reader(contextlib.ExitStack):
    """Commands run as they are printed, but for the flags of `_own_flags` and for the texts in `replacements`."""

    def __init__(self, guide, commands_folder, home):
        super().__init__()
        self._steps, self._home, self._opened = read_steps(guide), home, 0
        self._environment = {key: text for key, text in os.environ.items() if not key.startswith(("PYTHON", "DFGBAS"))}
        self._environment |= {"PATH": f"{commands_folder}:{os.environ['PATH']}", "PWD": str(home)}
        self._receiver_ports = [free_port() for _ in range(5)]
        self.broker_port = free_port()
        self.replacements = {}
        self.terminals = {}  # the newest of each command

    @property
    def folder(self):
        return Path(self._environment["PWD"])

    @property
    def has_finished(self):
        return all(block.is_left_out for blocks in self._steps.values() for block in blocks)

    def _replaced(self, text):
        for printed, own in self.replacements.items():
            text = text.replace(printed, own)
        return text

    def _own_flags(self, command, line):
        """Keep to the test's own ports, and play fast. TCP loses nothing at this speed, as a pseudo-terminal would."""
        if command == "simulate":
            return f"--speed {SPEED}" + "".join(f" --serve tcp://:{port}" for port in self._receiver_ports)
        flags = "--port 0" if command == "monitor" else ""
        if "--config" in line:
            settings = self._home / "test.toml"
            settings.write_text(f"{_PATIENCE}[mqtt]\nhost = '127.0.0.1'\nport = {self.broker_port}\n")
            flags += f" --config {shlex.quote(str(settings))}"
        return flags

    def open_terminal(self, name, line):
        self._opened += 1
        log = self._home / f"terminal{self._opened}-{name}.log"
        self.terminals[name] = terminal = Terminal(line, log, cwd=self.folder, env=self._environment)
        self.callback(terminal.close)
        return terminal

    def _start(self, line):
        command = re.search(r"\bdfgbas (\w+)", line)[1]
        terminal = self.open_terminal(command, f"{line} {self._own_flags(command, line)}")
        if command in _READY:
            terminal.wait_for(_READY[command])

    def _type(self, text):
        """The folder and the variables last until the next block, as in one shell."""
        assert not re.search(r"dfgbas (broker|monitor|ground|airborne|demo)|--live", text), "it needs a mark"
        kept = self._home / "environment"
        script = f"{text}\nenv -0 > {shlex.quote(str(kept))}"
        shell = {"cwd": self.folder, "env": self._environment, "timeout": TIMEOUT_S}
        done = subprocess.run(["bash", "-aeo", "pipefail", "-c", script], capture_output=True, text=True, **shell)
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
        assert "dfgbas: warning" not in done.stderr
        self._environment = dict(pair.split("=", 1) for pair in kept.read_text().split("\0") if pair)
        return done.stdout

    def follow(self, step, on_settings=None):
        """Do one step, and return what it printed. `on_settings` gets each TOML block when its turn comes."""
        printed = ""
        for block in self._steps.pop(step):
            if block.language == "toml":
                on_settings(self._replaced(block.text))
            elif block.is_left_out:
                continue
            elif block.runs_until_stopped:
                for line in block.lines:
                    self._start(self._replaced(line))
            else:
                printed += self._type(self._replaced(block.text))
        return printed
