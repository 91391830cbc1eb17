"""The entry point of a solve: it checks the arguments, builds the oracle and runs the method."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks, clock
from pipeline.vi.acceptance.stopping import check_rule
from pipeline.vi.guarded import GuardedOracle
from pipeline.vi.kkt import KKTSystem
from pipeline.vi.limits import Limits
from pipeline.vi.methods import find_method
from pipeline.vi.methods.declaration import Method
from pipeline.vi.oracle import Oracle
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result, Status
from pipeline.vi.review import reviewed
from pipeline.vi.running import followed, is_trusted
from pipeline.vi.sampling import Streams
from pipeline.vi.sets.emptiness import EmptySetError
from pipeline.vi.sets.polyhedron import polyhedra_of, row_names
from pipeline.vi.setups import Setup, SetupName


def solve(
    problem: Problem,
    method: str | Callable[..., Iterator[Any]] = "auto",
    setup: SetupName = "euclidean",
    *,
    tol: float | None = None,
    max_prox_calls: int | None = None,
    x0: ArrayLike | None = None,
    stop: str = "auto",
    time_limit: float | None = None,
    rtol: float | None = None,
    max_iterations: int | None = None,
    max_operator_calls: int | None = None,
    repeat: int | None = None,
    accelerate: bool | None = None,
    **parameters: Any,
) -> Result:
    """Solve a variational inequality.

    A solve that doesn't converge raises no exception, so look at `result.status` first. The first
    solve in a new installation compiles its kernels, which takes some seconds. They are cached on
    disk if a folder can be written.

    Args:
        problem: The operator and its domain.
        method: A built-in method's name, or a generator `method(F, setup, x, **parameters)` that
            yields iterates.
        setup: The geometry of the prox steps. "euclidean" fits every domain, "pnorm" a `Simplex` or
            an `L1Ball`, and "entropy" a `Simplex`. On a `Product`, give one name for all blocks or
            a list with one for each.
        tol: A bound on the error that `stop` selects, in F's own units. The solve converges at the
            first feasible iterate whose error is below it. With 0 it goes on until a limit is
            reached or the iterates stop moving. With neither `tol` nor `rtol`, `auto` aims at a
            relative error of 1e-10 or better, and the other methods take `tol=1e-3`.
        max_prox_calls: A limit on the prox calls. The default is 100,000, or 100 times
            `max_iterations` or `max_operator_calls` if that is more. A solve also ends after as
            many iterations, or ten times as many operator calls.
        x0: A start in the domain. The default is the problem's `x0`, or else the domain's centre.
            If F isn't finite at the centre, `auto` and `adaptive` search for another start.
        stop: The error that `tol` bounds. "gap" is the maximum of ⟨F(x), x − z⟩ over the domain.
            "natural" is the natural residual ‖x − Π(x − F(x))‖₂, where Π projects on the domain.
            "residual" is the larger of that and ‖x − x⁺‖/γ, where x⁺ is a prox step from x with the
            method's latest step size γ. "auto" is the gap on a bounded domain, and the natural
            residual on any other. `Polyhedron` defines its own residual.
        time_limit: A limit in seconds. It is checked between operator calls and factorisations, and
            judging the best point then takes a few more calls.
        rtol: A bound in (0, 1) on the relative error, which is the residual of each equation and
            each constraint row as a share of its own terms. It means the same in any units. With
            `tol` too, both must hold. On a road network it bounds the relative gap, and is 1e-8 if
            neither is given.
        max_iterations: A limit on the iterations.
        max_operator_calls: A limit on the operator calls and the samples together.
        repeat: The number of the random stream of a stochastic method. The default is 0.
        accelerate: False keeps the solve in Python where it would otherwise run in compiled code;
            see the notes. Use it to compare times with a method that is written in Python. True
            compiles that code at once, and the default only when it is worth the wait.
        parameters: The method's own parameters, such as `gamma0` and `lam`. If the method has one
            called `rtol`, `max_iterations`, `max_operator_calls`, `repeat` or `accelerate`, the
            method gets that value and `solve` doesn't use it.

    Returns:
        A `Result`, with the point, the status, the errors and the counts of work.

    Raises:
        TypeError: An argument has the wrong type, or a parameter of the method is unknown or
            missing.
        ValueError: An argument is out of range, or `x0` is outside the domain. Or the method, the
            setup or `stop` doesn't fit the problem, as when the method needs a Lipschitz constant
            that wasn't given. Or F returns the wrong shape, or is so noisy that convergence can't
            be checked.

    Notes:
        `neg`, `neg_ls` and `neg_ls_published` run in compiled code if the operator is `Affine` or a
        dense matrix game, and the domain is a simplex, a box or a product of those. The iterates
        and the counts are the same as in Python. `result.execution` says which ran. The code takes
        over a second to compile for each kind of problem, and is kept on disk. So by default it
        is compiled only after 250,000 prox calls on that kind, or for a solve with a `time_limit`.

        A solve stays in Python with `rtol`, with `stop="residual"`, on a capped simplex, on your
        own subclass of a domain, and for `neg` with ν < 1 and no `horizon`. So does a single
        iteration whose product reads two million entries or more, or a large share of a dense
        matrix of over 256 rows, as Python's overhead is small there.

        Compiled code returns about every 0.01 s, to check the time limit and Ctrl-C. The seconds in
        the history are interpolated between those returns.

    Example:
        >>> from pipeline import Affine, Problem, Simplex, solve
        >>> problem = Problem(Affine([[2, 1], [-1, 2]], [-1, 1]), Simplex(2, total=2))
        >>> result = solve(problem)
        >>> print(result.status, result.x.round(4))
        converged [1. 1.]
        >>> result = solve(problem, "neg_ls", "entropy", x0=[1.5, 0.5], tol=1e-6, gamma0=0.8)
        >>> print(result.status, result.x.round(4))
        converged [1. 1.]
    """
    algorithm = find_method(method)
    # These names aren't reserved: a method with a parameter of the same name gets the value.
    options: dict[str, Any] = {
        "rtol": rtol,
        "max_iterations": max_iterations,
        "max_operator_calls": max_operator_calls,
        "repeat": repeat,
        "accelerate": accelerate,
    }
    for name in options.keys() & algorithm.defaults.keys():
        if options[name] is not None:
            parameters[name], options[name] = options[name], None
    repeat = checks.whole("repeat", options.pop("repeat") or 0, least=0)
    accelerate = options.pop("accelerate")
    accelerate = None if accelerate is None else checks.flag("accelerate", accelerate)
    limits = Limits(tol, max_prox_calls=max_prox_calls, stop=stop, time_limit=time_limit, **options)
    return run_method(
        problem, algorithm, setup, parameters, limits, x0, repeat, accelerate=accelerate
    )


def run_method(
    problem: Problem,
    algorithm: Method,
    setup: SetupName,
    parameters: Mapping[str, Any],
    limits: Limits,
    x0: ArrayLike | None = None,
    repeat: int = 0,
    instance: str = "",
    accelerate: bool | None = None,
    path_length: int = 0,
) -> Result:
    """Do what `solve` does, with the method's parameters and the limits as separate arguments.

    `instance` gives distinct random streams to problems that have the same name and size. The
    result's `path` gets the first `path_length` iterates, unless the method solves a KKT system.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    parameters = algorithm.checked(parameters)
    geometry = Setup(problem.domain, setup)
    algorithm.check_setup(geometry.parts)
    algorithm.check_problem(problem)
    limits = limits.checked()
    check_rule(limits.stop, problem.domain)
    streams = Streams(f"{problem.name} {problem.n} {problem.fingerprint} {instance}", repeat)
    kind_of_oracle = Oracle if is_trusted(algorithm) else GuardedOracle

    def attempt(problem: Problem, limits: Limits, x0: ArrayLike | None, geometry: Setup) -> Result:
        problem.domain.forget()
        try:
            if algorithm.lifts and polyhedra_of(problem.domain):
                kkt = KKTSystem(problem, problem.x0 if x0 is None else problem.start(x0))
                oracle = kind_of_oracle(kkt, geometry.beside(kkt.domain), limits, streams)
                oracle.kkt = kkt
                result = followed(oracle, algorithm, parameters, limits, None, accelerate)
                return kkt.primal_result(result)
            oracle = kind_of_oracle(problem, geometry, limits, streams)
            return followed(oracle, algorithm, parameters, limits, x0, accelerate, path_length)
        except EmptySetError as error:
            return Result.without_steps(problem.n, Status.INFEASIBLE, str(error))

    def again(problem: Problem, limits: Limits, x0: ArrayLike) -> Result:
        return attempt(problem, limits, x0, Setup(problem.domain, setup))

    with np.errstate(all="ignore"):
        began, result = clock.now(), attempt(problem, limits, x0, geometry)
        result = reviewed(problem, result, again if algorithm.explores else None, limits, began)
    result.labels, result.auxiliary = problem.labels, problem.auxiliary_count()
    if result.multipliers is not None and any(p.names for _, p in polyhedra_of(problem.domain)):
        result.row_names = row_names(problem.domain)
    result.settings = {
        "problem": problem.name or "problem",
        "method": algorithm.name,
        "setup": setup if isinstance(setup, str) else "+".join(setup),
        "parameters": parameters,
        "repeat": repeat if streams.is_used else None,
        **limits._asdict(),
    }
    return result
