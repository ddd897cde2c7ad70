"""This shows a run's progress on standard error: as bars in a terminal, and as lines in a log file.

Both say how long the present stage has left, at its pace so far. They cannot know whether a run
will then need more draws, or a finer solver. If it does, it says why.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from aquifer._support.news import NEWS

QUIET_SECONDS = 10  # A log gets a line when this long has passed since its last.
# We trust a stage's pace once it has gone on for this long. Its total must be a count of steps.
SECONDS_TO_JUDGE = 2
PACED_STAGES = ("warm-up", "sampling", "folds", "runs")


class Display(logging.Handler):
    """This is a run's `progress`, and it also prints the run's news."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self.bars = Progress(
            *columns,
            "{task.fields[left]}",
            console=console,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_terminal,
        )
        self._console = console
        self._tasks: dict[str, TaskID] = {}
        self._began = self._last_line = monotonic()
        # This is the stage in hand, with its total, and its count and the time when it began.
        self._leg = "", 0, 0, self._began

    def __call__(self, stage: str, done: int, total: int) -> None:
        left = self._time_left(stage, done, total) if stage != "solves" else ""
        title = f"{done:,} solves" if stage == "solves" else stage
        if stage not in self._tasks:
            self._tasks[stage] = self.bars.add_task(stage, total=total, left="")
        self.bars.update(
            self._tasks[stage], completed=done, total=total, description=title, left=left
        )
        if not self._console.is_terminal and monotonic() - self._last_line > QUIET_SECONDS:
            share = f": {done / total:.0%}" if total > 1 and stage != "solves" else ""
            self._line(title + share + f", {left}" * bool(left))

    def emit(self, record: logging.LogRecord) -> None:
        self._line(record.getMessage())

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Clear the bars while something else is printed. Later stages then get new ones."""
        self.bars.stop()
        while self._tasks:
            self.bars.remove_task(self._tasks.popitem()[1])
        yield
        self.bars.start()

    def _line(self, text: str) -> None:
        self._last_line = monotonic()
        minutes, seconds = divmod(round(self._last_line - self._began), 60)
        self._console.print(f"[{minutes}:{seconds:02}] {text}", markup=False, soft_wrap=True)

    def _time_left(self, stage: str, done: int, total: int) -> str:
        if self._leg[:2] != (stage, total) or done < self._leg[2]:
            self._leg = stage, total, done, monotonic()
        _, _, first, began = self._leg
        spent = monotonic() - began
        if stage not in PACED_STAGES or spent < SECONDS_TO_JUDGE or not first < done < total:
            return ""
        seconds = spent * (total - done) / (done - first)
        size = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
        return f"about {size} left in this stage"


@contextmanager
def progress_bars() -> Iterator[Display]:
    """Show the progress of each stage, and the run's news."""
    display, level = Display(Console(stderr=True, highlight=False, emoji=False)), NEWS.level
    NEWS.addHandler(display)
    NEWS.setLevel(logging.INFO)
    try:
        with display.bars:
            yield display
    finally:
        NEWS.removeHandler(display)
        NEWS.setLevel(level)
