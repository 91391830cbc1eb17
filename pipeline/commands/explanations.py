"""The text of `--help`: each setting in a line, and three examples."""

_GRID = {
    "n": "sizes; by default each family's own small ones",
    "seed": "seeds of the random families",
    "method": "built-in names, keys of `method`, or module.function",
    "setup": "euclidean, pnorm, entropy; one for each block as entropy+euclidean",
    "gamma0": "first trial steps of a line search; by default the method's own",
    "lam": "factors by which a line search shrinks its step",
    "pairs": "[[gamma0, lam], ...] in place of their product",
    "tol": "bounds on the gap or residual; 1e-3 unless rtol is given; 0 for a fixed budget",
    "rtol": "bounds relative to the problem's own scale; with a tol too, both must hold",
    "repeat": "random streams, such as 0..9, for stochastic methods and your own",
}
_PROBLEM = {"problem.<family>.<name>": "a family's own setting, such as problem.watson.index"}
_LIMITS = {
    "max_prox_calls": "the budget of a run; by default 100,000",
    "max_iterations": "a limit on the iterations of a run",
    "max_operator_calls": "a limit on the operator calls and samples of a run",
    "time_limit": "seconds for one run",
    "stop": "what tol bounds: auto, gap, natural or residual",
}
_STORE = {
    "store": "the zarr store; by default results/<experiment>.zarr",
    "out": "the report's folder; by default the store's path without .zarr",
}
_CLUSTER = {
    "kind": "set by cluster=",
    "workers": "processes; by default one for each core, or on SLURM one in each job",
    "memory": "such as 8GB: for all local workers, or for each SLURM job",
    "dashboard": "where Dask's dashboard listens; by default a free port on loopback",
    "address": "the address of a running scheduler, as tcp://host:8786",
    "timeout": "seconds that the scheduler has to answer",
    "tls": "ca_file, cert and key: the PEM files of an encrypted cluster",
    "interface": "the network interface on which SLURM's workers reach this machine",
    "jobs": "the number of SLURM jobs",
    "queue": "the partition of the SLURM jobs",
    "account": "the account of the SLURM jobs",
    "walltime": "the time limit of each SLURM job",
    "options": "further arguments of dask-jobqueue's SLURMCluster",
}

SETTINGS = {
    "sweep": {
        "experiment.name": "names the store, and the study in its report",
        "experiment.procedure": "grid, compare (tune first), paper or scenarios",
        "experiment.axes": "values that an experiment gives to its built-in problems' parameters",
        **{f"grid.{name}": text for name, text in _GRID.items()},
        **_PROBLEM,
        "method.<name>.<parameter>": "an axis of one method; one of your own begins with +",
        "family_tol.<family>": "a family's own tol; it begins with +",
        "cost": "what to rank by: prox_calls, operator_calls, samples, seconds, error or a metric",
        "tuning.tol": "the tolerance of tuning; null for 100 times that of the comparison",
        "tuning.instances": "how many instances of each family a tuning uses, evenly spaced",
        "tuning.widen": "true extends a grid past the edge on which its winner lies",
        "tuning.rounds": "the most rounds in which the grid is extended",
        "cases": "for experiment=scenarios: a table's file, or as {dry: {hydro: 0.7}, base: {}}",
        "cases_key": "the sheet of the file of cases",
        "cases_decimal": "the decimal mark of the file of cases, if its numbers leave that open",
        "follow": "a swept parameter along which each scenario starts from its neighbour's answer",
        "derivatives": "the parameters by which each scenario's answer is differentiated",
        **_LIMITS,
        "revision": "any value; changing it makes new runs",
        "accelerate": "false: plain Python, as with cost=seconds; true: compile at once",
        **_STORE,
        "report": "false skips the report",
        "dry_run": "true shows what would be solved, and writes nothing",
        "quiet": "true prints only warnings and errors",
        **{f"cluster.{name}": text for name, text in _CLUSTER.items()},
    },
    "single": {
        "<problem> <file>": "the first bare word is a family or your module.function; files follow",
        "<name>": "a setting of that problem, such as index=3",
        "problem.<family>.<name>": "the long form of such a setting, as in a sweep",
        "n": "the size; by default the family's smallest",
        "seed": "the seed of a random family",
        "method": "auto, another built-in name, or module.function",
        "setup": _GRID["setup"],
        "gamma0": "the first trial step of a line search",
        "lam": "the factor by which a line search shrinks its step",
        "tol": "a bound on the gap or residual; with no rtol either, auto aims at ten digits",
        "rtol": "a bound relative to the problem's own scale",
        "repeat": "the random stream of a stochastic method",
        "grid.<name>": "the long form of the nine settings above, as in a sweep",
        "parameters.<name>": "the method's other parameters; they begin with +",
        **_LIMITS,
        "accelerate": "false keeps neg and neg_ls in plain Python; true compiles them at once",
        "top": "how many of the largest entries to print",
        "out": "a .csv, .xlsx or .json file for the answer; for traffic, .tntp too",
        "overwrite": "true lets out= replace an existing file",
    },
    "report": {
        **_STORE,
        "store": "a store, or a list of them",
        "cost": "what to rank by, in place of the sweep's own cost",
        "order": "methods that come first, in this order",
        "omit": "methods that are left out",
        "rename.<method>": "the name to show for a method; write +rename.old=new",
    },
    "merge": {
        "stores": "a store, or a list of them; they aren't changed",
        "out": "the new store",
        "superseded": "false leaves out runs that were replaced or are outdated",
        "keep.<name>": "a filter of open_runs that runs must pass; it begins with +",
        "drop.<name>": "values of a coordinate, status, experiment or stage to leave out; with +",
    },
}
EXAMPLES = {
    "merge": (
        "'stores=[laptop.zarr,cluster.zarr]' out=all.zarr",
        "stores=all.zarr out=tidy.zarr superseded=false",
        "stores=all.zarr out=some.zarr +keep.problem=sun +drop.status=error",
    ),
    "sweep": (
        "experiment=grid problem=hp_hard 'grid.n=[1000,2000]' store=mine.zarr",
        "problem=sun 'grid.method=[neg_ls,frb]' tuning.widen=true cost=seconds",
        "problem=lcp grid.method=neg_ls 'grid.gamma0=logspace(1e-3,1,7)' grid.seed=0..9",
    ),
    "single": (
        "matrix_game game.csv out=answer.csv",
        "classic name=kojima_shindo",
        "hp_hard n=1000 method=neg_ls setup=pnorm tol=1e-4",
    ),
    "report": (
        "store=mine.zarr out=page",
        "store=mine.zarr cost=seconds",
        "'order=[frb,neg_ls]' omit=auto +rename.neg_ls=EG",
    ),
}


def explained(command: str) -> str:
    width = max(map(len, SETTINGS[command]))
    return "\n".join(
        [
            "== Settings, as name=value; --cfg job shows their values ==",
            *(f"{name:{width}}  {text}" for name, text in SETTINGS[command].items()),
            "\n== Examples ==",
            *(f"vi-pipeline {command} {example}" for example in EXAMPLES[command]),
        ]
    )
