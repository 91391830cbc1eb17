"""Small solves and whole commands, against the same work done plainly."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import with_jax, workloads
from benchmarks.measuring import best_time, command_times, show

from pipeline import solve

CALLS = 4000


def _beside_jax(n: int, domain: str, steps: int, iterations: int) -> str:
    seconds = with_jax.seconds_per_prox_call(workloads.nearly_skew(n, domain), steps, iterations)
    return "" if seconds is None else f"; JAX takes {1e6 * seconds:.2f} µs"


def small_solves() -> None:
    """Compiled solves against the same in Python, on one core. JAX has 64 steps at once."""
    for method in ("neg", "neg_ls"):
        for domain, setup in (
            ("box", "euclidean"),
            ("simplex", "euclidean"),
            ("simplex", "entropy"),
        ):
            for n in (30, 50):
                problem = workloads.nearly_skew(n, domain)
                run = partial(solve, problem, method, setup, tol=0, max_prox_calls=CALLS)
                compiled, plain = (best_time(partial(run, accelerate=a), 9) for a in (True, False))
                each = 1e6 * compiled / run().prox_calls
                measured = f"{compiled / plain:.2f}× the time: {each:.2f} µs a prox call"
                if (method, setup) == ("neg", "euclidean"):
                    measured += _beside_jax(n, domain, 64, 2000)
                show(f"{method}, {domain} {n}, {setup}", measured)


_GRID = "pipeline.sweep experiment=grid report=false"
_DENSE = (
    f"{_GRID} problem=custom problem.custom._target_=workloads.nearly_skew +problem.custom.n=2000 "
    "grid.method=workloads.extragradient +method.extragradient.step=linspace(0.1,0.7,32) "
    "grid.tol=0 max_prox_calls=2000"
)
#: Each is timed against the same command with accelerate=false, which is all plain Python.
COMMANDS = {
    "32×32 grid on HP hard": (
        f"{_GRID} problem=hp_hard grid.n=100 grid.gamma0=linspace(0.05,1,32) "
        "grid.lam=linspace(0.1,0.9,32)"
    ),
    "32 steps on a dense box": _DENSE,
}
#: Each is timed with an empty cache of kernels, against the same command again.
FIRST_COMMANDS = {
    "experiment=setups": "pipeline.sweep experiment=setups",
    "the default sweep": "pipeline.sweep",
    "a solve by auto": "pipeline.single problem=hp_hard",
    "a solve by neg_ls": "pipeline.single problem=hp_hard method=neg_ls",
}


def commands() -> None:
    """Whole sweeps from an empty store, on all cores, against the same in plain Python."""
    with TemporaryDirectory() as scratch:
        for name, arguments in COMMANDS.items():
            warming = f"{arguments} accelerate=true cluster=serial".replace("=2000", "=600")
            command_times(warming, Path(scratch, name, "warming"))
            ours, plain = (
                command_times(f"{arguments} accelerate={how}", Path(scratch, name, how)).wall
                for how in ("null", "false")
            )
            beside = _beside_jax(2000, "box", 32, 50) if arguments == _DENSE else ""
            each = f"; {1e6 * ours / 64_000:.0f} µs a prox call" if arguments == _DENSE else ""
            show(name, f"{ours / plain:.2f}× the time: {ours:.3g} s{each}{beside}")


def first_commands() -> None:
    """Commands just after installing, later into an empty store, and with every run stored."""
    with TemporaryDirectory() as scratch:
        for name, arguments in FIRST_COMMANDS.items():
            first, later, again = (
                command_times(
                    arguments, Path(scratch, name, folder), Path(scratch, name, "kernels")
                )
                for folder in ("first", "later", "later")
            )
            measured = f"first {first.wall:.1f} s and {first.cpu:.0f} CPU s, which is "
            measured += f"{first.wall / later.wall:.1f}× later's {later.wall:.1f} s; "
            show(name, f"{measured}again {again.wall:.1f} s")
