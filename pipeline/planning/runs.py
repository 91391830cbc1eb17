"""A run is an instance and a solver. Its key hashes everything that decides its outcome."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pipeline import problems
from pipeline.planning.axes import canonical
from pipeline.planning.code import Code
from pipeline.readers import Source
from pipeline.vi.checks import Vector
from pipeline.vi.limits import Limits
from pipeline.vi.methods import find_method
from pipeline.vi.methods.declaration import Method
from pipeline.vi.parametric.continuation import Point
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result
from pipeline.vi.solve import run_method


class InputFile(NamedTuple):
    """A user's file, as it was when the sweep was planned."""

    path: str
    digest: str

    def read(self) -> Source:
        source = Source.load(self.path)
        if hashlib.sha256(source.data).hexdigest() != self.digest:
            raise ValueError(f"{self.path} changed during the sweep; run the command again")
        return source


@dataclass(eq=False, slots=True)
class Instance:
    """A problem that a worker can build."""

    family: str
    name: str
    arguments: dict[str, Any]
    identity: str  #: canonical text of all that defines the problem; part of a run's key
    n: int = -1  #: −1 until it is built, for a user's function
    seed: int = -1
    parameters: dict[str, Any] = field(default_factory=dict)  #: those to store, beside n and seed
    memory: float = 0.0  #: the estimated peak in bytes, from building to solving
    files: dict[str, InputFile] = field(default_factory=dict)
    code: Code | None = None
    reading: Sequence[str] = ()  #: lines that say how each of its files was read
    version: Any = 1  #: the family's revision, or a hash of the user's code or files
    case: str = ""  #: the name of its case, in a study of scenarios
    is_pictured: bool = False  #: if it has two variables, its runs keep their paths for a figure

    def read_files(self) -> dict[str, Source]:
        return {name: file.read() for name, file in self.files.items()}

    def build(
        self, sources: Mapping[str, Source], builder: Callable[..., Any] | None = None
    ) -> Problem:
        """Build the problem. `sources` holds the content of `files`.

        A `builder`, if given, is called in place of the planned function.
        """
        if not builder:
            builder = self.code.load() if self.code else getattr(problems, self.family)
        problem = builder(**self.arguments, **sources)
        if not isinstance(problem, Problem):
            name = self.code.target if self.code else self.family
            raise TypeError(f"{name} must return a Problem, not {type(problem).__name__}")
        return problem

    def value_of(self, name: str) -> Any:
        """Return the value of a parameter, such as `tax`, or `lb.return` for an entry of `lb`."""
        for values in (self.parameters, self.arguments):
            if name in values and name not in self.files:
                return values[name]
        raise ValueError(f"{name} is no parameter of {self.name} that has a value; give it one")

    def varied(self, name: str, value: Any) -> "Instance":
        """Return a copy with one parameter changed, only for building: its `identity` is stale."""
        argument, dot, entry = name.partition(".")
        if dot:
            value = self.arguments.get(argument, {}) | {entry: value}
        return replace(self, arguments=self.arguments | {argument: value})

    def __str__(self) -> str:
        return self.name + (f" with n={self.n}" if self.n > 0 else "")


class Goal(NamedTuple):
    """The tolerances of a run. A tolerance that isn't given is infinite."""

    tol: float = math.inf
    rtol: float = math.inf


@dataclass(eq=False, slots=True)
class Solver:
    """A method with its setup, its parameters and its limits."""

    method: str
    setup: str
    arguments: dict[str, Any]  #: the parameters that were given
    parameters: dict[str, Any]  #: all parameters, including the defaults
    tol: float  #: infinite if not given, like `rtol`
    max_prox_calls: int
    stop: str
    identity: str  #: canonical text of all that decides the result; part of a run's key
    time_limit: float = math.inf  #: no part of the key: a longer limit tries a timeout again
    code: Code | None = None
    rtol: float = math.inf
    version: Sequence[Any] = ()  #: the method's revision, and a hash of a user's code or None
    max_iterations: int | None = None
    max_operator_calls: int | None = None
    repeat: int | None = None  #: the random stream; None, without that axis, acts as 0
    #: A tuning run's tolerance is loose on purpose, so its answer isn't checked for correct digits.
    is_for_tuning: bool = False
    accelerate: bool | None = None  #: no part of the key, as it changes only the time
    keeps_path: bool = False  #: whether to store the iterates on an instance that `is_pictured`

    def solve(
        self,
        problem: Problem,
        instance: Instance,
        method: Method | None = None,
        start: Vector | None = None,
        path_length: int = 0,
    ) -> Result:
        """Solve the built `problem` of an `instance`.

        A `method` replaces the planned method, and a `start` replaces the problem's own start.
        """
        method = method or find_method(self.code.load() if self.code else self.method)
        tol, rtol = (None if value == math.inf else value for value in (self.tol, self.rtol))
        limits = Limits(
            tol,
            rtol,
            self.max_prox_calls,
            self.stop,
            self.time_limit,
            self.max_iterations,
            self.max_operator_calls,
        )
        # Each instance gets its own random stream. A generated problem is told from others by its
        # random data, and a user's problem only by its arguments.
        stream = canonical([instance.seed, instance.parameters]) if instance.code else ""
        repeat = self.repeat or 0
        return run_method(
            problem,
            method,
            self.setup,
            self.arguments,
            limits,
            start,
            repeat,
            stream,
            self.accelerate,
            path_length,
        )


@dataclass(eq=False, slots=True)
class Scenario:
    """What a run in a study of scenarios does beyond a plain solve."""

    derivatives: dict[str, float]  #: the parameters to differentiate by, with their values
    has_fingerprint: bool = True  #: whether the worker takes a fingerprint of a user's problem
    #: The continuation parameter. Runs that differ only in this parameter form a chain, in which
    #: each run starts from the answer of the run before it, its neighbour.
    follow: str = ""
    value: Any = None  #: this run's value of the continuation parameter
    way: str = ""  #: where the chain began, such as "tax from 0"
    previous: str = ""  #: the key of the neighbour; empty for the first run of a chain
    #: The chain's last answers. None if the neighbour comes just before this run in its batch.
    trail: Sequence[Point] | None = None


class Run(NamedTuple):
    """One solver on one instance, with the key under which its outcome is stored."""

    key: str
    instance: Instance
    solver: Solver
    scenario: Scenario | None = None

    @classmethod
    def of(cls, instance: Instance, solver: Solver) -> "Run":
        identity = f"{instance.identity}\n{solver.identity}".encode()
        return cls(hashlib.sha256(identity).hexdigest()[:32], instance, solver)
