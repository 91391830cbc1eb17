"""The figures of a report. Only those whose runs have changed are drawn again."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from pipeline.reporting import stamps
from pipeline.reporting.folder import ReportFolder
from pipeline.reporting.forks import side_by_side

INDEX = "figures/.drawn.json"
FORMATS = ("png", "pdf")
PAGE_IMAGE_BYTES = 5e6  #: beyond this, figures are files only
#: The histories of more runs than this stay on disk, where only this process can read them.
MOST_LOADED = 20_000


class FigureRequest(NamedTuple):
    """A figure that a report wants, and the runs to draw it from."""

    path: str  #: without an extension
    kind: str  #: tuning, convergence, paths, scaling, growth or profiles
    rows: pd.DataFrame
    of: str = ""  #: the metric or the measure
    experiment: str = ""  #: for its title, where a report has several

    @property
    def stamp(self) -> str:
        """A hash that changes whenever the figure would."""
        return stamps.of(self.kind, self.of, self.experiment, stamps.of_runs(self.rows))


@dataclass
class FigureCache:
    runs: xr.Dataset
    folder: ReportFolder

    def figures_for(
        self, requests: list[FigureRequest]
    ) -> tuple[dict[str, dict[str, Any]], dict[str, bytes]]:
        """Draw or reuse the requested figures.

        Returns:
            The image, title and width of each figure that has content, by its path; and the
            bytes of every file to write, by its name.
        """
        known, files = json.loads(self.folder.read(INDEX) or "{}"), dict[str, bytes]()
        index, todo = {request.path: {"stamp": request.stamp} for request in requests}, []
        for request in requests:
            was = known.get(request.path, {})
            names = [f"{request.path}.{suffix}" for suffix in FORMATS if "title" in was]
            kept = {name: self.folder.read(name) for name in names}
            if was.get("stamp") == index[request.path]["stamp"] and all(kept.values()):
                index[request.path] = was
                files |= kept
            else:
                todo.append(request)
        for request, (facts, drawn) in zip(todo, self._drawn(todo), strict=True):
            index[request.path] |= facts
            files |= {f"{request.path}.{suffix}": data for suffix, data in drawn.items()}
        files[INDEX], size = json.dumps(index).encode(), 0
        for facts in index.values():
            size += len(facts.get("image", ""))
            if size > PAGE_IMAGE_BYTES:
                facts["image"] = ""
        return {path: facts for path, facts in index.items() if "title" in facts}, files

    def _drawn(
        self, requests: list[FigureRequest]
    ) -> list[tuple[dict[str, Any], dict[str, bytes]]]:
        if not requests:
            return []
        from pipeline.reporting import drawing  # loads Matplotlib

        used = sorted({run for r in requests if r.kind == "convergence" for run in r.rows.index})
        arrays = [name for name, array in self.runs.data_vars.items() if "sample" in array.dims]
        histories = self.runs[arrays].reset_coords(drop=True).sel(run=used)
        jobs = [partial(drawing.drawn, histories, *request[1:], FORMATS) for request in requests]
        with drawing.style():
            if len(used) > MOST_LOADED:
                return [job() for job in jobs]
            histories.load()
            return side_by_side(jobs)
