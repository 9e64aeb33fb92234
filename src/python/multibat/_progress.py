"""Shows progress and notes on standard error."""

import sys
from dataclasses import dataclass
from typing import Optional


@dataclass
class Options:
    """How all calls work. No option changes a result."""

    progress: bool = True
    notes: bool = True
    #: Prints every note. Without it, the routine ones become a single line.
    verbose: bool = False
    threads: Optional[int] = None


options = Options()


class Display:
    """One line that is redrawn on a terminal or in a notebook, and a line for each stage elsewhere."""

    def __init__(self) -> None:
        self._line = ""
        self._stage = ""

    def progress(self, stage: str, fraction: float) -> None:
        if not options.progress:
            return
        if "ipykernel" in sys.modules or sys.stderr.isatty():
            self._draw(f"{stage}: {100 * fraction:.0f} %")
        elif stage != self._stage:
            print(stage, file=sys.stderr, flush=True)
        self._stage = stage

    def note(self, text: str) -> None:
        if options.notes:
            self.clear()
            print(f"Note: {text}", file=sys.stderr, flush=True)

    def clear(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if line != self._line:
            print(f"\r{line:{len(self._line) or 1}}", end="" if line else "\r", file=sys.stderr, flush=True)
            self._line = line
