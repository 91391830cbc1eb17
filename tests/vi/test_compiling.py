"""When kernels are compiled, and by which process."""

import json
import os
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

START = """
import json
from numba.core import event
from pipeline import Affine, Problem, Reals, solve
from pipeline.vi import compiled

circling = Problem(Affine([[0.0, 1], [-1, 0]]), Reals(2), x0=[1, 1])

def run(calls, **options):
    result = solve(circling, "neg_ls", gamma0=0.01, tol=0, max_prox_calls=calls, **options)
    return result.execution, result.x.tolist(), result.iterations

with event.install_recorder("numba:compile") as seen:
    found = {}
names = [e.data["dispatcher"].py_func for _, e in seen.buffer if e.is_start]
print(json.dumps([found, [f.__name__ for f in names if f.__module__.startswith("pipeline")]]))
"""


def started(found, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(ROOT)}
    program = [sys.executable, "-c", START.format(found)]
    return subprocess.Popen(program, stdout=subprocess.PIPE, env=environment)


def ended(process):
    return json.loads(process.communicate(timeout=240)[0])


def test_the_loop_is_compiled_once_that_pays_and_is_then_used_at_once(tmp_path):
    lowered = "setattr(compiled, 'WORTH_COMPILING', 10_000)"
    runs = f"[run(20), {lowered}, run(6000), run(6000), run(20)]"
    (short, _, long, longer, again), names = ended(started(runs, tmp_path))
    assert [short[0], long[0], longer[0], again[0]] == ["python", "python", "compiled", "compiled"]
    assert short[1:] == again[1:] and long[1:] == longer[1:] and names.count("advance") == 1
    assert ended(started("run(20)", tmp_path)) == [again, []]


def test_processes_that_share_a_cache_compile_each_kernel_once(tmp_path):
    both = [started(f"run(20, {how})", tmp_path) for how in ("accelerate=True", "time_limit=99")]
    (first, names), (second, more) = map(ended, both)
    assert first == second and first[0] == "compiled"
    assert (names + more).count("advance") == 1
    assert set(names).isdisjoint(more)


def test_the_help_loads_no_numerical_library_and_every_public_name_is_there():
    program = """if True:
        import sys, pipeline.__main__
        assert pipeline.__main__.main() == 0 and "numpy" not in sys.modules
        assert pipeline.vi.solve.solve is pipeline.solve and pipeline.problems.sun
        assert all(getattr(pipeline, name) for name in pipeline.__all__)"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT, capture_output=True)
