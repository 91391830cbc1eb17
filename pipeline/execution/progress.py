"""Done, failed and time left: a bar on a terminal, and a few plain lines elsewhere."""

import sys
import time
from datetime import timedelta

from rich.progress import BarColumn, Progress, TextColumn


class Display:
    def __init__(self, title: str, total: int) -> None:
        self.title, self.total = title, total
        self.began = self.shown = time.monotonic()
        self.lines = 0
        self.bar = None
        if sys.stdout.isatty():
            name, state = (
                TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[state]")
            )
            self.bar = Progress(name, BarColumn(), state, transient=True, refresh_per_second=4)
            self.task = self.bar.add_task(title, total=total, state="")
            self.bar.start()

    def update(self, done: int, failed: int, share: float) -> None:
        """`share` is the estimated share of the work that is done."""
        now = time.monotonic()
        # Off a terminal the lines grow further apart, up to ten minutes.
        if now - self.shown < (0.1 if self.bar else min(5 * 1.5**self.lines, 600)):
            return
        self.shown = now
        state = f"{done:,}/{self.total:,} done, {failed:,} failed"
        if done:
            left = (now - self.began) * max(1 - share, 0) / share
            state += f", about {timedelta(seconds=round(left))} left"
        if self.bar:
            self.bar.update(self.task, completed=done, state=state)
        else:
            self.lines = min(self.lines + 1, 20)
            print(f"{self.title}: {state}", flush=True)

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
