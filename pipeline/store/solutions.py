"""The answers of many runs as one dataset, with a dimension for each parameter."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.store.gathering import Gathered
from pipeline.store.layout import METRIC
from pipeline.store.opening import OUTDATED, UNSET, text, values, with_role
from pipeline.store.reader import as_runs, narrowed, records
from pipeline.store.scenario_cells import cells_of, own_name
from pipeline.store.selection import Results
from pipeline.vi.result import distinct

NOT_RUN = "not run"  #: the status of a cell that no run fills
#: The labels along each dimension of a piece of a stored solution.
Labels = dict[str, Sequence[Any]]
#: Where a piece begins within a run's solution, and its labels; or None if the run has none.
Piece = tuple[int, Labels] | None


def solutions(dataset: Any, **filters: Any) -> xr.Dataset:
    """Return the answers of many runs, with a dimension for each parameter that varies.

    Outdated runs are left out, with a warning, unless all the runs are outdated.

    Args:
        dataset: A dataset from `open_runs`, `open_results` or `run_sweep`, or a selection of one.
            Results of `solve` will do too: one, a list, or a dict of either by the names to show.
        **filters: Filters as for `open_runs`, such as `method="auto"`.

    Returns:
        A dataset with `x` along `entry`, any `multipliers` along `row`, any `derivative` along
        `entry` and `parameter`, each metric and named quantity, and `status` and `message`. The
        numbers of a run that didn't converge are NaN, and a warning counts such runs. Problems of
        different sizes share `entry` by their labels, with NaN where a problem lacks a label. A
        large array is read lazily.

    Raises:
        ValueError: If a filter is unknown, no run passes the filters, the dataset wouldn't fit in
            memory, or the dimensions of a model clash with another model's or with a parameter.
        TypeError: If `dataset` is neither such a dataset nor results of `solve`.

    Example:
        >>> from pipeline import analysis, problems, solve
        >>> answers = analysis.solutions([solve(problems.sun(n)) for n in (2, 3)])
        >>> answers.x.dims
        ('n', 'entry')
        >>> abs(answers.x).values.round(3).tolist()
        [[0.0, 1.0, nan], [0.0, 0.0, 1.0]]
    """
    answers = answers_of(_current(narrowed(as_runs(dataset), filters)))
    if message := failures(answers):
        warnings.warn(message, stacklevel=2)
    return answers


def _current(runs: xr.Dataset) -> xr.Dataset:
    """Leave out outdated runs, with a warning, unless all the runs are outdated."""
    if not runs.sizes["run"]:
        raise ValueError("the selection has no runs")
    name = own_name(runs, OUTDATED)
    if name in runs and 0 < (count := int(runs[name].sum())) < runs.sizes["run"]:
        message = f"{count:,} runs of an earlier version of their method or problem are left out"
        warnings.warn(f"{message}; run their sweeps again to redo them", stacklevel=3)
        return runs.isel(run=~runs[name].values)
    return runs


def ours(answers: xr.Dataset, name: str) -> str:
    """Return the name of a standard variable or dimension in a dataset of answers.

    The name has the prefix `result.` if a user's parameter or quantity took the plain one.
    """
    return f"result.{name}" if f"result.{name}" in (*answers.variables, *answers.dims) else name


def failures(answers: xr.Dataset) -> str:
    """A sentence on the scenarios that weren't solved, or nothing."""
    status, message = (
        answers[ours(answers, name)].values.ravel() for name in ("status", "message")
    )
    was_run = status != NOT_RUN
    if not (failed := was_run & (status != "converged")).any():
        return ""
    counts = ", ".join(f"{n:,} {name}" for name, n in Counter(status[failed]).most_common())
    return (
        f"{failed.sum():,} of {was_run.sum():,} scenarios weren't solved ({counts}), and are NaN. "
        f"The variables status and message say why. The first: {message[failed][0]}"
    )


def answers_of(runs: xr.Dataset) -> xr.Dataset:
    """Return the dataset that `solutions` does, for exactly these runs and without warnings."""
    builder = _Builder(runs)
    builder.add_answers()
    builder.add_figures()
    builder.add_remarks()
    return builder.dataset()


class _Builder:
    """Collects the variables of a dataset of answers.

    A run's stored solution is x, its multipliers, its named quantities and its derivatives, in
    that order. A layout describes it as (n, id of the labels, number of multipliers, "parts"
    record). `layouts` has the distinct layouts, and `kinds` each run's index among them.
    """

    def __init__(self, runs: xr.Dataset) -> None:
        self.runs, self.cells = runs, cells_of(runs)
        self.is_solved = text(runs["status"]) == "converged"
        self.variables: dict[str, Any] = {}
        self.coordinates: dict[str, Any] = {**self.cells.labels, **self.cells.coordinates}
        # Runs that agree in these have their solutions laid out alike.
        described = {"n": runs["n"].values, "labels": text(runs["labels_id"])}
        described |= {
            "rows": self._optional("result.multipliers_count"),
            "parts": self._optional("result.parts_id"),
        }
        self.kinds, layouts = pd.MultiIndex.from_frame(pd.DataFrame(described)).factorize()
        self.labels, parts = records(runs, "labels"), records(runs, "parts")
        self.layouts = [(n, own, max(m, 0), parts.get(part, {})) for n, own, m, part in layouts]
        self.quantities = list(
            dict.fromkeys(name for *_, part in self.layouts for name in part.get("quantities", ()))
        )
        self.metrics = with_role(runs, METRIC)
        dimensions = (
            d
            for *_, part in self.layouts
            for own in part.get("quantities", {}).values()
            for d in own
        )
        self.users_names = {*self.coordinates, *self.quantities, *self.metrics, *dimensions}

    def _optional(self, column: str) -> np.ndarray:
        """Return the values of an optional column, or `UNSET` for all runs if it is missing."""
        name = own_name(self.runs, column)
        if name in self.runs.variables:
            return values(self.runs[name])
        return np.full(
            self.runs.sizes["run"], UNSET[column], object if UNSET[column] == "" else int
        )

    def _name(self, name: str) -> str:
        return f"result.{name}" if name in self.users_names else name

    def _add_column(self, name: str, column: np.ndarray, lacking: Any, about: str) -> None:
        """Add a variable with one value a run. Cells without a run get the value `lacking`."""
        spread = np.append(column, np.array([lacking], column.dtype))[self.cells.source]
        self.variables[name] = (
            list(self.cells.labels),
            np.asarray(spread, column.dtype),
            {"long_name": about},
        )

    def _add_pieces(self, name: str, about: str, piece_of: Callable[..., Piece]) -> None:
        """Add a variable made of one piece of each run's solution, aligned by the pieces' labels.

        `piece_of` takes the four items of a layout, and says where the piece lies.
        """
        pieces = [piece_of(*layout) for layout in self.layouts]
        if not (present := [piece[1] for piece in pieces if piece]):
            return
        dimensions = list(present[0])
        if any(list(labels) != dimensions for labels in present):
            raise ValueError(f"{name} has different dimensions among these runs; select one model")
        indexes = [self._index(d, [labels[d] for labels in present]) for d in dimensions]
        shape = [len(index) for index in indexes]

        def places(labels: Labels) -> np.ndarray:
            found = (
                index.get_indexer(labels[d]) for d, index in zip(dimensions, indexes, strict=True)
            )
            return np.arange(math.prod(shape)).reshape(shape)[np.ix_(*found)].ravel()

        offsets = np.array([piece[0] if piece else -1 for piece in pieces])[self.kinds]
        starts = np.where(
            self.is_solved & (offsets >= 0), self.runs["solution_start"].values + offsets, -1
        )
        all_places = [places(piece[1]) if piece else np.empty(0, int) for piece in pieces]
        gathered = Gathered(
            self.runs["solution"].variable,
            self.cells.source,
            starts,
            self.kinds,
            all_places,
            math.prod(shape),
        )
        array = gathered.array().reshape((*self.cells.source.shape, *shape))
        self.variables[name] = xr.DataArray(
            array,
            dict(zip(dimensions, indexes, strict=True)),
            [*self.cells.labels, *dimensions],
            attrs={"long_name": about},
        )

    def _index(self, dimension: str, labels: list[Sequence[Any]]) -> pd.Index:
        if dimension in self.cells.labels:
            raise ValueError(
                f"{dimension} is both a parameter and a dimension of the model; rename one of them"
            )
        return pd.Index(list(dict.fromkeys(label for own in labels for label in own)))

    def add_answers(self) -> None:
        """Add x, the multipliers and the derivatives."""
        entry, row, parameter = map(self._name, ("entry", "row", "parameter"))
        has_labels = any(self.labels.get(own) for _, own, _, _ in self.layouts)
        has_names = any("rows" in parts for *_, parts in self.layouts)

        def entries(n: int, labels_id: str, parts: dict[str, Any]) -> Sequence[Any]:
            stated = n - parts.get("auxiliary", 0)
            if not has_labels:
                return range(stated)
            return distinct(self.labels.get(labels_id) or map(str, range(n)))[:stated]

        def x(n: int, labels_id: str, m: int, parts: dict[str, Any]) -> Piece:
            return 0, {entry: entries(n, labels_id, parts)}

        def multipliers(n: int, labels_id: str, m: int, parts: dict[str, Any]) -> Piece:
            if not m:
                return None
            names = parts.get("rows") or [f"row {k}" for k in range(m)]
            return n, {row: distinct(names) if has_names else range(m)}

        def derivative(n: int, labels_id: str, m: int, parts: dict[str, Any]) -> Piece:
            start = n + m + sum(map(_size, parts.get("quantities", {}).values()))
            by = parts.get("derivatives")
            return (start, {parameter: by, entry: entries(n, labels_id, parts)}) if by else None

        self._add_pieces(self._name("x"), "x", x)
        if any(parts.get("names_all_of_x") for *_, parts in self.layouts):
            self.variables[self._name("x")].attrs["is_repeated"] = 1
        self._add_pieces(self._name("multipliers"), "multiplier", multipliers)
        self._add_pieces(self._name("derivative"), "derivative of x", derivative)

    def add_figures(self) -> None:
        """Add the problem's named quantities and its metrics."""
        for name in self.quantities:

            def quantity(
                n: int, labels_id: str, m: int, parts: dict[str, Any], name: str = name
            ) -> Piece:
                found = parts.get("quantities", {})
                if name not in found:
                    return None
                before = takewhile(name.__ne__, found)
                return n + m + sum(_size(found[k]) for k in before), found[name]

            self._add_pieces(f"model.{name}" if name in self.coordinates else name, name, quantity)
        for name, array in self.metrics.items():
            column = np.where(self.is_solved, self.runs[array].values, np.nan)
            is_taken = name in (*self.coordinates, *self.variables)
            if not np.isnan(self.runs[array].values).all():
                self._add_column(f"metric.{name}" if is_taken else name, column, np.nan, name)

    def add_remarks(self) -> None:
        """Add the status and message, any jumps and kinks, and why a derivative is missing."""
        self._add_column(self._name("status"), text(self.runs["status"]), NOT_RUN, "status")
        self._add_column(self._name("message"), text(self.runs["message"]), "", "message")
        if (binding := self._optional("result.binding")).any() or self.cells.follow:
            self._add_column(self._name("binding"), binding, "", "what binds")
        if follow := self.cells.follow:
            jumps = self._optional("result.jump") == 1
            self._add_column(self._name("jump"), jumps, False, "left its neighbour's branch")
            self._add_kinks(follow)
        messages = self._optional("result.derivative_messages")
        if (derivative := self.variables.get(self._name("derivative"))) is not None:
            parameter = self._name("parameter")
            reasons = {found: json.loads(found or "{}") for found in set(messages)}
            lacking = np.where(self.is_solved, "it wasn't asked for", "the scenario wasn't solved")
            table = [
                [
                    reasons[found].get(name, "") if found else why
                    for name in derivative[parameter].values
                ]
                for found, why in zip([*messages, ""], [*lacking.tolist(), NOT_RUN], strict=True)
            ]
            self.variables[self._name("derivative_message")] = (
                [*self.cells.labels, parameter],
                np.array(table, object)[self.cells.source],
                {"long_name": "why the derivative is NaN"},
            )

    def _add_kinks(self, follow: str) -> None:
        """Mark each run whose binding constraints differ from the previous solved run's."""
        dimensions, source = list(self.cells.labels), self.cells.source
        chains = np.moveaxis(source, dimensions.index(follow), -1).reshape(
            -1, source.shape[dimensions.index(follow)]
        )
        binding, asked = self._optional("result.binding"), self.runs["asked_at"].values
        is_followed = self.is_solved & (self._optional("result.jump") >= 0)
        kinks = np.zeros(asked.size, bool)
        for chain in chains:
            own = chain[(chain >= 0) & is_followed[chain]]
            own = own[np.argsort(asked[own])]
            kinks[own[1:]] = binding[own[1:]] != binding[own[:-1]]
        self._add_column(self._name("kink"), kinks, False, "what binds has changed")

    def dataset(self) -> xr.Dataset:
        last = self._name("derivative")  # so that tables begin with the answer itself
        variables = dict(sorted(self.variables.items(), key=lambda item: item[0] == last))
        found = xr.Dataset(variables, self.coordinates)
        about: dict[str, Any] = {"parameters": list(self.cells.labels)}
        if self.cells.follow:
            about["follow"] = self.cells.follow
        return Results(found.data_vars, found.coords, about)


def _size(labels: Labels) -> int:
    return math.prod(map(len, labels.values()))
