"""Traffic equilibrium on the public networks in the folder $TNTP."""

import logging
import os
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.measuring import best_time, run_python, show

from pipeline import problems, solve
from pipeline.problems.roads import Traffic

#: The best known objectives, from Transportation Networks for Research.
BEST = {
    "SiouxFalls": 4231335.28710744,
    "Anaheim": 1286032.171096,
    "Barcelona": 1265654.92203176,
    "ChicagoSketch": 17313018.7387477,
}
PATIENCE = 300  #: AequilibraE's most iterations, beyond which its time is a lower bound


def _read(name: str) -> Traffic:
    files = (Path(os.environ["TNTP"], f"{name}_{kind}.tntp") for kind in ("net", "trips"))
    return problems.traffic(*files, *(0.02, 0.04) * (name == "ChicagoSketch"))


def _aequilibrae(problem: Traffic) -> tuple[float, float]:
    """The time of its bi-conjugate Frank-Wolfe method on one core, and the gap that it reached."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    network, graph = problem.network, Graph()
    (base, factor, capacity, power), ids = network.compiled.terms.T, np.array(network.nodes, int)
    pairs = network.graph
    zones = np.unique(
        ids[np.r_[pairs.origins, pairs.destinations, np.flatnonzero(pairs.is_through == 0)]]
    )
    ends = {
        "link_id": np.arange(base.size) + 1,
        "a_node": ids[network.tails],
        "b_node": ids[network.heads],
    }
    costs = {"time": base, "capacity": capacity, "b": factor / base, "power": power}
    graph.network = pd.DataFrame(ends | costs | {"direction": 1})
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not pairs.is_through.all())
    trips = AequilibraeMatrix()
    trips.create_empty(zones=zones.size, matrix_names=["trips"], memory_only=True)
    trips.index[:], trips.matrices[:] = zones, 0
    trips.matrices[*np.searchsorted(zones, ids[[pairs.origins, pairs.destinations]]), 0] = (
        pairs.demands
    )
    trips.computational_view(["trips"])
    run = TrafficAssignment()
    run.set_classes([TrafficClass("car", graph, trips)])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "b", "beta": "power"})
    run.set_capacity_field("capacity")
    run.set_time_field("time")
    run.set_algorithm("bfw")
    run.set_cores(1)
    run.max_iter, run.rgap_target = PATIENCE * (1 if base.size > 1000 else 10), 1e-6
    began = time.perf_counter()
    run.execute()
    return time.perf_counter() - began, run.assignment.rgap


def traffic() -> None:
    """`auto` to a relative gap of 1e-10, against AequilibraE to 1e-6 if that is installed."""
    if "TNTP" not in os.environ:
        return show("skipped", "set TNTP to a folder of such files")
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    logging.disable(logging.ERROR)
    for name, best in BEST.items():
        run = partial(solve, problem := _read(name), rtol=1e-10)
        seconds, off = best_time(run, 3), abs(run().metrics["objective"] / best - 1)
        show(
            name,
            f"{seconds:.3f} s, objective off by {off:.0e}",
            "1e-9",
            run().converged and off < 1e-9,
        )
        if find_spec("aequilibrae"):
            with warnings.catch_warnings(action="ignore"):
                theirs, gap = _aequilibrae(problem)
            measured = f"{theirs:.1f} s to {gap:.0e}: {theirs / seconds:.0f}× as long"
            show("  AequilibraE", measured, "10×", theirs >= 10 * seconds)
    result = solve(_read("Terrassa-Asym"), rtol=1e-6)
    show("Terrassa, to 1e-6", f"{result.seconds:.1f} s", "converged", result.converged)
    program = (
        "from benchmarks.traffic import _read, solve; solve(_read('ChicagoSketch'), rtol=1e-10)"
    )
    peak = run_python("-c", program).all_bytes / 1e9
    show("Chicago Sketch, as a whole process", f"{peak:.2f} GB", "1 GB", peak < 1)
