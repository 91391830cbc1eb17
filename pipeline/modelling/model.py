"""The calls by which a user states a model, and the checks of their arguments."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pipeline.modelling import data
from pipeline.modelling.conditions import derive
from pipeline.modelling.expression import Expression
from pipeline.modelling.intermediates import Intermediate
from pipeline.modelling.problem import ModelProblem
from pipeline.modelling.statement import (
    CONSTRAINT,
    DEFINITION,
    PAIR,
    Condition,
    Constraint,
    Objective,
    Statement,
)
from pipeline.modelling.symbols import casadi, constants, require_casadi, times
from pipeline.vi.checks import Vector
from pipeline.vi.sets.boxes import INFINITE, is_empty


class Model:
    """An equilibrium or optimisation model, stated with named variables.

    Each entry of each variable needs one condition: either it is paired with an expression, as in a
    market, or a player chooses it. `problem` then derives the optimality conditions, and gives
    the `Problem` to solve. A model needs CasADi, which `pip install '.[model]'` adds.

    Args:
        name: The problem's name in tables and messages.

    Raises:
        ImportError: If CasADi isn't installed.

    Example:
        Two firms choose their outputs, and sell at a price that falls with the total.

        >>> from pipeline import Model, solve
        >>> m = Model()
        >>> q = m.variable("output", firm=["a", "b"], lower=0)
        >>> price = m.report("price", 100 - q.sum())
        >>> for firm, cost in {"a": 10, "b": 40}.items():
        ...     own = q.sel(firm=firm)
        ...     m.player(firm, chooses=own, maximize=(price - cost) * own)
        >>> problem = m.problem()
        >>> round(float(problem.outcome(solve(problem)).price), 6)
        50.0
    """

    def __init__(self, name: str = "") -> None:
        require_casadi()
        self.name = name
        self._statement = Statement()
        #: the labels of the variables' dimensions
        self.dimensions: dict[str, pd.Index] = self._statement.dimensions.of_variables

    def variable(
        self,
        name: str,
        dims: Mapping[str, Any] | None = None,
        /,
        *,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        start: Any = 0.0,
        **dimensions: Any,
    ) -> Expression:
        """Add a variable, with an entry for each combination of the labels of its dimensions.

        Args:
            name: The variable's name in the answer.
            dims: Dimensions whose names can't be keywords, as `{"from": nodes, "to": nodes}`.
            lower: The lower bound: a number, or data along some of the variable's dimensions.
                Data is a DataArray, a Series, a DataFrame, a dict, or an array of the variable's
                shape.
            upper: The upper bound, as a number or as data.
            start: The value at which a solve begins, as a number or as data. A value outside the
                bounds is moved to the nearest bound.
            **dimensions: The labels of each dimension, as `firm=["a", "b"]`. A number, as in
                `firm=3`, gives the labels 0, 1 and 2.

        Returns:
            The variable, to use in expressions.

        Raises:
            TypeError: If the name isn't text, the labels aren't an ordered collection, a dimension
                is called `lb`, `ub` or `x0`, or a bound or the start isn't numbers.
            ValueError: If the name is taken, a dimension has no label or a repeated one, a bound or
                the start is NaN or doesn't fit the dimensions, or `lower` is above `upper`.

        Example:
            >>> from pipeline import Model
            >>> m = Model()
            >>> shipped = m.variable("shipped", plant=["north", "south"], market=3, lower=0)
            >>> shipped.sum("plant")
            <an expression with the dimensions (market: 3)>
        """
        indexes = {
            dim: _index(name, dim, given) for dim, given in {**(dims or {}), **dimensions}.items()
        }
        shape = [len(index) for index in indexes.values()]
        places = xr.DataArray(np.arange(math.prod(shape)).reshape(shape), indexes, list(indexes))
        self._check_name(name, places)
        low, high = _limits(name, places, {"lower": lower, "upper": upper})
        begin = np.clip(_numbers(start, places, f"the start of {name}"), low, high)
        first = self._statement.size
        self._statement.dimensions.declare(indexes)
        symbols = self._statement.add_unknowns(data.entry_names(name, places), low, high, begin)
        return self._statement.outputs.setdefault(
            name, Expression(self._statement, symbols, places, first)
        )

    def pair(self, variable: Expression, expression: Any) -> None:
        """State a complementarity condition between a variable and an expression, entry by entry.

        The expression is zero where the variable is between its bounds. It may be positive at the
        lower bound, and negative at the upper one. So pair an activity with its cost less its
        revenue, and a price with supply less demand.

        Args:
            variable: A variable, or entries of one that were picked with `sel` or `isel`.
            expression: The condition, with the same dimensions as `variable`.

        Returns:
            None. The condition is added to the model.

        Raises:
            TypeError: If `variable` doesn't belong to this model, or `expression` is neither an
                expression nor numbers.
            ValueError: If `variable` is a formula, `expression` belongs to another model, their
                dimensions or labels differ, or an entry has a condition already.

        Example:
            The price at which a supply of 2·price meets a demand of 90 − price:

            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> price = m.variable("price", lower=0)
            >>> m.pair(price, 2 * price - (90 - price))
            >>> problem = m.problem()
            >>> round(float(problem.outcome(solve(problem)).price), 6)
            30.0
        """
        places = self._places_of(variable, "the first argument of pair")
        name = self._statement.label(places[0]).partition("[")[0]
        condition = variable.operand(expression)
        if lacking := [
            dim for dim in variable.dims if dim not in condition.dims and variable.sizes[dim] > 1
        ]:
            raise ValueError(
                f"{name} has the dimension {lacking[0]}, but the expression paired with it has "
                f"{data.described(condition)}; each entry needs a condition of its own"
            )
        at = data.fitted(condition.places, variable.places, f"the expression paired with {name}")
        self._statement.claim(places, "a pair")
        self._statement.conditions.append(Condition(places, condition.column(at), PAIR))

    def player(
        self,
        name: str,
        chooses: Expression | Sequence[Expression],
        *,
        maximize: Any = None,
        minimize: Any = None,
    ) -> None:
        """Add a player, who chooses some variables and takes all others as given.

        A model with one player is an optimisation problem.

        Args:
            name: The player's name, for its constraints and for messages.
            chooses: A variable, entries of one that were picked with `sel` or `isel`, or a list of
                such variables and entries.
            maximize: The objective to maximise, an expression with one entry.
            minimize: The objective to minimise. Give either this or `maximize`.

        Returns:
            None. The player is added to the model.

        Raises:
            TypeError: If `chooses` or the objective isn't an expression of this model.
            ValueError: If another player has the name, there isn't exactly one objective, the
                objective has several entries, `chooses` is a formula, or a chosen entry has a
                condition already.

        Example:
            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> output = m.variable("output", lower=0)
            >>> m.player("monopolist", chooses=output, maximize=(100 - output - 20) * output)
            >>> problem = m.problem()
            >>> round(float(problem.outcome(solve(problem)).output), 6)
            40.0
        """
        name = str(name)
        if name in self._statement.objectives:
            raise ValueError(f"there is a player {name!r} already; give each its own name")
        if (maximize is None) == (minimize is None):
            raise ValueError(f"the player {name!r} needs one objective: maximize= or minimize=")
        places = self._places_of_several(chooses, f"what {name!r} chooses")
        objective = self._own(
            minimize if maximize is None else maximize, f"the objective of {name!r}"
        )
        if objective.size != 1:
            raise ValueError(
                f"the objective of the player {name!r} has {data.described(objective)}, but must "
                "be one number; sum it, or add a player for each label"
            )
        _check_whole(objective, f"the objective of the player {name!r}")
        self._statement.claim(places, f"the player {name!r}")
        sign = 1 if maximize is None else -1
        self._statement.objectives[name] = Objective(places, objective.column() * sign)

    def constraint(
        self,
        name: str,
        expression: Any,
        lb: Any = -math.inf,
        ub: Any = math.inf,
        player: Any = None,
    ) -> Expression:
        """Add the constraint lb ≤ expression ≤ ub to one player's problem.

        The multiplier enters the optimality conditions of that player alone.

        Args:
            name: The name of the constraint's multiplier in the answer.
            expression: The expression to limit. It may be nonlinear, and have any dimensions.
            lb: The lower limit: a number, or data along some of the expression's dimensions.
            ub: The upper limit. With `lb` equal to it, the constraint is an equation.
            player: The player's name, which `problem` checks. It may be left out if the model has
                only one player.

        Returns:
            The multiplier, to use in expressions. It is positive where `ub` binds, and negative
            where `lb` does.

        Raises:
            TypeError: If the name isn't text, `expression` isn't an expression of this model, or a
                limit isn't numbers.
            ValueError: If the name is taken, no limit is finite, a limit is NaN or doesn't fit the
                dimensions, or `lb` is above `ub`.

        Example:
            A further unit of capacity would earn this monopolist 20.

            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> output = m.variable("output", lower=0)
            >>> m.player("monopolist", chooses=output, maximize=(80 - output) * output)
            >>> multiplier = m.constraint("capacity", output, ub=30)
            >>> problem = m.problem()
            >>> round(float(problem.outcome(solve(problem)).capacity), 6)
            20.0
        """
        return self._add_constraint(name, expression, lb, ub, "" if player is None else str(player))

    def shared(
        self,
        name: str,
        expression: Any,
        lb: Any = -math.inf,
        ub: Any = math.inf,
        on: Expression | Sequence[Expression] | None = None,
    ) -> Expression:
        """Add the constraint lb ≤ expression ≤ ub for all players, with one common multiplier.

        Since all players face the same price, the answer is the variational equilibrium.

        Args:
            name: The name of the constraint's multiplier in the answer.
            expression: The expression to limit. It may be nonlinear, and have any dimensions.
            lb: The lower limit: a number, or data along some of the expression's dimensions.
            ub: The upper limit. With `lb` equal to it, the constraint is an equation.
            on: The variables, or entries of them, whose conditions bear the price. By default all
                do, and `problem` warns if that changes a paired condition. With an empty list none
                does, and the price enters only where the returned multiplier is used.

        Returns:
            The multiplier, to use in expressions. It is positive where `ub` binds, and negative
            where `lb` does.

        Raises:
            TypeError: If the name isn't text, `expression` or `on` isn't an expression of this
                model, or a limit isn't numbers.
            ValueError: If the name is taken, no limit is finite, a limit is NaN or doesn't fit the
                dimensions, `lb` is above `ub`, or `on` is a formula.

        Example:
            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> q = m.variable("output", firm=2, lower=0)
            >>> for k in range(2):
            ...     m.player(k, chooses=q[k], maximize=(90 - q.sum()) * q[k])
            >>> permit_price = m.shared("cap", q.sum(), ub=40)
            >>> problem = m.problem()
            >>> round(float(problem.outcome(solve(problem)).cap), 6)
            30.0
        """
        places = None
        if isinstance(on, list | tuple) and not on:
            places = np.empty(0, int)
        elif on is not None:
            places = np.unique(self._places_of_several(on, f"on= of {name}"))
        return self._add_constraint(name, expression, lb, ub, None, places)

    def report(self, name: str, expression: Any) -> Expression:
        """Name an expression, so that the answer has its value.

        Args:
            name: The expression's name in the answer.
            expression: An expression in the model's variables, with any dimensions.

        Returns:
            The same expression, to use in others.

        Raises:
            TypeError: If the name isn't text, or `expression` isn't an expression of this model.
            ValueError: If the name is taken.

        Example:
            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> price = m.variable("price", lower=0)
            >>> demand = m.report("demand", 90 - price)
            >>> m.pair(price, 2 * price - demand)
            >>> problem = m.problem()
            >>> round(float(problem.outcome(solve(problem)).demand), 6)
            60.0
        """
        expression = self._own(expression, f"the report {name}")
        self._check_name(name, expression.places)
        return self._statement.outputs.setdefault(name, expression)

    def define(self, name: str, expression: Any) -> Expression:
        """Name a quantity, and give it an unknown of its own.

        The model means the same as with the expression written out, so players know that their
        choices move the quantity. But a long sum that many conditions share is derived only once,
        and the Jacobian stays sparse.

        Args:
            name: The quantity's name in the answer.
            expression: An expression in the model's variables, with any dimensions.

        Returns:
            The quantity, to use in place of the expression. It is neither chosen nor paired.

        Raises:
            TypeError: If the name isn't text, or `expression` isn't an expression of this model.
            ValueError: If the name is taken, or `shift` has left an entry empty.

        Example:
            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> q = m.variable("output", firm=2, lower=0)
            >>> total = m.define("total", q.sum())
            >>> for k in range(2):
            ...     m.player(k, chooses=q[k], maximize=(90 - total) * q[k])
            >>> problem = m.problem()
            >>> round(float(problem.outcome(solve(problem)).total), 6)
            60.0
        """
        expression = self._own(expression, f"the definition {name}")
        self._check_name(name, like := expression.places)
        _check_whole(expression, f"the definition {name}")
        statement, values, zeros = self._statement, expression.column(), np.zeros(like.size)
        first, entries = statement.size, np.arange(like.size)
        labels = data.entry_names(name, like)
        symbols = statement.add_unknowns(labels, zeros - np.inf, zeros + np.inf, zeros)
        statement.claim(first + entries, f"the definition {name}")
        statement.conditions.append(Condition(first + entries, symbols - values, DEFINITION))
        statement.intermediates.append(
            Intermediate(name, like, entries, symbols, values, values, constants(zeros), first)
        )
        return statement.outputs.setdefault(name, expression.with_formulas(symbols, like))

    def problem(self) -> ModelProblem:
        """Derive the model's conditions, as a variational inequality on a box.

        The unknowns are the variables, the definitions and the constraints' multipliers, in the
        order in which they were added. After them comes one for each kink that a player moves.

        Returns:
            A `Problem` with labels and an exact sparse Jacobian. Its operator is `Affine` if the
            conditions are linear, and its `outcome(result)` gives the answer by name.

        Raises:
            ValueError: If the model has no variable, an entry that its bounds don't fix has no
                condition, a constraint has no known player or none of its player's variables, or a
                condition isn't finite at the start.

        Example:
            >>> from pipeline import Model, solve
            >>> m = Model()
            >>> x = m.variable("x", item=["a", "b"], lower=0)
            >>> m.pair(x, x - [2, -1])
            >>> result = solve(m.problem())
            >>> result.x.round(6).tolist()
            [2.0, 0.0]
        """
        return derive(self._statement, self.name)

    def _add_constraint(
        self,
        name: str,
        expression: Any,
        lb: Any,
        ub: Any,
        player: str | None,
        on: np.ndarray | None = None,
    ) -> Expression:
        """Add a multiplier for each finite limit, paired with the limit less the expression.

        The multiplier of an upper limit is at least 0, that of a lower limit is at most 0, and that
        of an equation is free. The result is the sum of each entry's multipliers.
        """
        expression = self._own(expression, f"the constraint {name}")
        self._check_name(name, like := expression.places)
        low, high = _limits(name, like, {"lb": lb, "ub": ub})
        if not (np.isfinite(low) | np.isfinite(high)).any():
            raise ValueError(f"the constraint {name} has no limit; give lb=, ub= or both")
        above = np.flatnonzero(np.isfinite(high))
        below = np.flatnonzero(np.isfinite(low) & (low < high))
        rows, names = np.append(above, below), data.entry_names(name, like)
        is_above = np.arange(rows.size) < above.size
        labels = [names[k] for k in above]
        labels += [f"{names[k]} (lb)" if np.isfinite(high[k]) else names[k] for k in below]
        least = np.where(is_above & (low < high)[rows], 0, -np.inf)
        places = self._statement.size + np.arange(rows.size)
        y = self._statement.add_unknowns(
            labels, least, np.where(is_above, np.inf, 0), np.zeros(rows.size)
        )
        values = expression.column(like.values.ravel()[rows])
        limits = casadi.DM(np.append(high[above], low[below]).tolist())
        self._statement.claim(places, f"the constraint {name}")
        self._statement.conditions.append(Condition(places, limits - values, CONSTRAINT))
        self._statement.constraints.append(
            Constraint(name, player, places, casadi.dot(y, values), on)
        )
        sums = sp.csc_array(
            (np.ones(rows.size), (rows, np.arange(rows.size))), (like.size, rows.size)
        )
        return self._statement.outputs.setdefault(
            name, expression.with_formulas(times(sums, y), like)
        )

    def _own(self, expression: Any, what: str) -> Expression:
        """Return `expression`, after checking that it is an expression of this model."""
        if not isinstance(expression, Expression) or expression.statement is not self._statement:
            raise TypeError(
                f"{what} must be an expression in this model's variables, not {expression!r:.60}"
            )
        return expression

    def _places_of(self, variable: Any, what: str) -> np.ndarray:
        """The positions in x of a variable's entries. `what` names the argument in messages."""
        if self._own(variable, what).start < 0 or not variable.size:
            raise ValueError(f"{what} must be a variable or some of its entries, not a formula")
        return variable.start + variable.places.values.ravel()

    def _places_of_several(self, variables: Any, what: str) -> np.ndarray:
        """Like `_places_of`, for one variable or a list of them."""
        parts = variables if isinstance(variables, list | tuple) and variables else [variables]
        return np.concatenate([self._places_of(part, what) for part in parts])

    def _check_name(self, name: str, places: xr.DataArray) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"the first argument must be a name, not {name!r:.60}")
        dims = {
            *places.dims,
            *(dim for output in self._statement.outputs.values() for dim in output.dims),
        }
        taken = [own for own in (name, *places.dims) if own in self._statement.outputs]
        if name in dims:
            taken.append(name)
        if taken:
            raise ValueError(
                f"the name {taken[0]!r} is used twice; give each variable, definition, constraint, "
                "report and dimension its own"
            )


def _check_whole(expression: Expression, what: str) -> None:
    if expression.is_missing.any():
        raise ValueError(
            f"{what} is NaN, as shift() has left an entry empty; give it a fill_value, or leave "
            "that entry out with isel"
        )


def _index(name: str, dim: str, labels: Any) -> pd.Index:
    """The labels of the dimension `dim` of the variable `name`, checked."""
    labels = range(labels) if isinstance(labels, int | np.integer) and labels > 0 else labels
    is_mistaken_argument = dim in ("lb", "ub", "x0")
    if is_mistaken_argument or isinstance(labels, str | set) or not hasattr(labels, "__iter__"):
        raise TypeError(
            f"{dim}={labels!r:.60} must list the labels of a dimension of {name} in order; its "
            "other arguments are lower, upper and start"
        )
    index = pd.Index(
        np.asarray(labels) if hasattr(labels, "__array__") else list(labels),
        name=dim,
        tupleize_cols=False,
    )
    if index.has_duplicates or index.empty:
        raise ValueError(f"the labels of {dim}, for {name}, must be at least one and all different")
    return index


def _numbers(given: Any, like: xr.DataArray, what: str) -> Vector:
    """A user's number or data, as a flat vector with a value for each entry of `like`."""
    if isinstance(given, Expression):
        raise TypeError(
            f"{what} must be numbers. To limit one expression by another, state a constraint on "
            "their difference"
        )
    return np.array(data.fitted(data.labelled(given, like, what), like, what))


def _limits(name: str, like: xr.DataArray, given: dict[str, Any]) -> tuple[Vector, Vector]:
    """The lower and upper limits of each entry. `given` has both, by their arguments' names."""
    low, high = (_numbers(value, like, f"{side} of {name}") for side, value in given.items())
    low[low <= -INFINITE], high[high >= INFINITE] = -np.inf, np.inf
    if (empty := is_empty(low, high)).any():
        entry = data.entry_name(name, like, int(empty.argmax()))
        raise ValueError(f"no number lies between {' and '.join(given)} of {entry}; mend them")
    return low, high
