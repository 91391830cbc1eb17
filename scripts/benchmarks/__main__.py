"""Speed and memory, each as a ratio against a baseline measured in the same run."""

import argparse

from benchmarks import (
    auto,
    classics,
    counts,
    faults,
    fuzzing,
    kernels,
    modelling,
    planted,
    polyhedra,
    random_models,
    reach,
    release,
    reproduction,
    scenarios,
    speed,
    sweeps,
    tables,
    traffic,
)
from threadpoolctl import threadpool_limits

from pipeline.execution.provenance import machine

BENCHMARKS = {
    function.__name__: function
    for function in (
        *(kernels.sparse_iterates, kernels.dense_iterates, kernels.projections),
        *(kernels.large_lcp, kernels.csv_reading, tables.named_tables),
        *(auto.prox_calls, auto.accuracy, auto.random_affine, auto.highs, auto.weak_spots),
        counts.auto_counts,
        *(reach.kinks, reach.sparse_functions, reach.full_rows, reach.time_limits, reach.prox_maps),
        *(classics.classics, classics.least_squares, classics.obstacle, classics.planted_lcps),
        *(speed.small_solves, speed.commands, speed.first_commands),
        *(polyhedra.maros_meszaros, polyhedra.sparse_polyhedra),
        *(
            polyhedra.capped_simplex,
            polyhedra.random_games,
            traffic.traffic,
        ),
        *(modelling.model_building, modelling.model_kinks, modelling.model_definitions),
        *(
            sweeps.default_sweep,
            sweeps.paper,
            sweeps.single,
            sweeps.scale,
            sweeps.speedup,
            scenarios.many_scenarios,
        ),
    )
}
ON_REQUEST = {
    "ten_seeds": reproduction.ten_seeds,
    "against_release": release.against_release,
    "faults": faults.faults,
    "fuzz": fuzzing.fuzz,
    "model_law": random_models.model_law,
    "planted_solutions": planted.planted_solutions,
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
known = BENCHMARKS | ON_REQUEST
parser.add_argument(
    "names", nargs="*", help=f"of {', '.join(known)}; by default all but the last six"
)

if __name__ == "__main__":
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(known):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    print(machine()["cpu"], machine()["blas"], machine()["versions"])
    for name in names:
        print(f"\n{name}: {known[name].__doc__}", flush=True)
        with threadpool_limits(1):
            known[name]()
