"""The sweep command, solving in this process."""

import numpy as np
import pytest
from support import assert_one_line_error, table

from pipeline import open_results, open_runs, problems, solve
from pipeline.analysis import records, solution, tuning_table


def test_a_grid_is_exactly_what_was_asked_and_what_solve_gives(sweep):
    sweep(
        "problem=[hp_hard,kojima_shindo]",
        "grid.n=[8,12]",
        "grid.seed=0..1",
        "grid.method=[neg_ls,auto]",
        "grid.setup=[euclidean,entropy]",
        "grid.gamma0=[0.2,0.4]",
        "grid.lam=0.5",
    )
    assert len(table()) == (4 + 1) * (2 + 1) * 2  # axes that a problem or method lacks collapse
    cube = open_results("s.zarr")
    assert cube["prox_calls"].dims == (
        "problem",
        "n",
        "seed",
        "method",
        "setup",
        "gamma0",
        "lam",
        "tol",
    )
    assert cube["family"].dims == ("problem",) and cube["seconds"].attrs["units"] == "s"
    cell = {
        "problem": "hp_hard",
        "n": 12,
        "seed": 1,
        "method": "neg_ls",
        "setup": "entropy",
        "gamma0": 0.2,
    }
    direct = solve(problems.hp_hard(12, 1), "neg_ls", "entropy", gamma0=0.2, lam=0.5)
    assert cube["prox_calls"].sel(cell).item() == direct.prox_calls
    assert np.array_equal(solution(cube.sel(cell)), direct.x)
    broadcast = cube["prox_calls"].sel(problem="kojima_shindo", n=4, method="auto", setup="entropy")
    assert broadcast.size == 4 and len(np.unique(broadcast)) == 1 and broadcast.notnull().all()
    assert cube["status"].sel(problem="hp_hard", n=4).isnull().all()
    narrow = open_results("s.zarr", problem="hp_hard", n=[8], gamma0=0.2, tol=1e-3)
    assert dict(narrow.sizes) == {"n": 1, "seed": 2, "method": 2, "setup": 2, "lam": 1}
    with pytest.raises(ValueError, match="the runs have entropy, euclidean"):
        open_results("s.zarr", setup="pnorm")


def test_resume_extend_and_supersede(sweep):
    sweep("problem=sun", "grid.n=[5,6]", "grid.gamma0=1")
    before = table()
    again = sweep(
        "problem=sun", "grid.n=[6.0,5]", "grid.gamma0=1.0", "grid.lam=0.4", "cluster=local"
    )
    assert "0 runs to solve, 2 reused" in again.stdout and "cluster" not in again.stdout
    assert (
        "1 runs to solve, 2 reused" in sweep("problem=sun", "grid.n=5..7", "grid.gamma0=1").stdout
    )
    assert table().iloc[:2].equals(before)
    for extra, status in ((["max_prox_calls=1"], "budget"), ([], "converged")):
        assert status in sweep("problem=sun", "grid.n=5", "grid.gamma0=1", *extra).stdout
        assert open_results("s.zarr", n=5)["status"].item() == status
    assert (
        "1 runs to solve" in sweep("problem=sun", "grid.n=5", "grid.gamma0=1", "revision=2").stdout
    )
    assert len(table()) == 5 and open_runs("s.zarr").sizes["run"] == 3


def test_pairs_other_parameters_and_rounding(sweep):
    tol = float(np.logspace(-5, 0, 6)[0])
    sweep(
        "problem=holder",
        "grid.n=4",
        "problem.holder.nu=[0.9,1]",
        "grid.method=[frb,agraal]",
        "grid.pairs=[[0.2,0.4],[0.8,0.6]]",
        "method.agraal.phi=[1.2,1.5]",
        f"grid.tol={tol!r}",
    )
    rows = table()
    assert len(rows) == 8 and rows.query("method == 'frb'").groupby(["gamma0", "lam"]).ngroups == 2
    cube = open_results("s.zarr", method="agraal")
    assert cube["status"].sel(nu=1, phi=1.2, tol=1e-5).item() == "converged"


def test_compare_tunes_by_failures_then_prox_calls(sweep):
    common = "problem=watson", "problem.watson.index=[1,2,4,5]", "grid.setup=euclidean"
    ended = sweep("experiment=compare", *common, "max_prox_calls=60", "tuning.instances=2")
    scores = {}
    for pair in [(g, lam) for g in (0.2, 0.4, 0.8) for lam in (0.2, 0.4, 0.8)]:
        options = {"gamma0": pair[0], "lam": pair[1], "tol": 0.1, "max_prox_calls": 60}
        results = [solve(problems.watson(i), "neg_ls", **options) for i in (1, 4)]
        scores[pair] = sum(not r.converged for r in results), sum(r.prox_calls for r in results)
    best = min(scores, key=scores.get)
    chosen = tuning_table(open_runs("s.zarr", stage="tuning")).query("chosen")
    assert chosen[["gamma0", "lam"]].values.tolist() == [list(best)]
    compared = table().query("tol == 1e-3")
    assert compared["method"].value_counts().to_dict() == {"neg_ls": 4, "adaptive": 4, "auto": 4}
    assert set(compared.dropna(subset="lam")[["gamma0", "lam"]].itertuples(index=False)) == {best}
    assert "budget*" not in ended.stdout and " budget" in ended.stdout


def test_the_papers_cells(sweep):
    planned = sweep("experiment=paper", "dry_run=true").stdout
    # Of 207 cells, ten are in both Table 6.3 and Table 6.4, and 15 run at other parameters too.
    assert "212 runs to do" in planned
    printed = sweep("experiment=paper", "problem=[watson,hp_hard]", "grid.n=[40,1000]").stdout
    for words in ("Table 6.1", "Table 6.2", "Table 6.6", "Our tuning picks", "exact", "misprint"):
        assert words in printed
    ds = open_results("s.zarr", problem="hp_hard", tol=0.1)
    totals = ds.prox_calls.sel(method="neg_ls_published", setup="euclidean", n=[1000]).sum("n")
    assert dict(totals.sizes) == {"seed": 1, "gamma0": 3, "lam": 3} and totals.min() > 0
    assert "method" not in ds.sel(method="neg_ls_published").dims
    assert ds.isel(seed=0).gap.sel(lam=0.41, method="nearest")["lam"] == 0.4


def test_pairings_that_do_not_fit_are_skipped_and_said(sweep):
    arguments = "problem=[cournot,sun]", "grid.n=4", "grid.setup=[euclidean,entropy]"
    printed = sweep(*arguments, "grid.method=[fbf,popov]").stdout
    assert len(table()) == 4
    for words in (
        "entropy needs a Simplex",
        "fbf needs setup euclidean",
        "popov needs the Lipschitz",
    ):
        assert words in printed


def test_all_methods_plans_every_method_on_every_family(sweep):
    printed = sweep("experiment=all_methods", "dry_run=true").stdout
    assert "portfolio, popov" in printed and "cournot, agraal" in printed


def test_an_override_without_effect_is_reported(sweep):
    ended = sweep(
        "problem=kojima_shindo", "grid.n=5", "grid.method=auto", "grid.lam=0.5", "cluster.workers=2"
    )
    assert [line.split()[1] for line in ended.stderr.splitlines()] == [
        "cluster.workers",
        "grid.lam",
        "grid.n",
    ]
    assert not sweep("problem=kojima_shindo,sun", "-m", "grid.n=5").stderr


def test_a_dry_run_writes_nothing(sweep, workdir):
    printed = sweep("-m", "problem=hp_hard", "grid.n=1e6,10", "dry_run=true", "report=true").stdout
    assert "1 runs to do, 0 already stored" in printed and "it would be refused" in printed
    assert not list(workdir.iterdir())


def test_provenance(sweep):
    sweep("problem=hp_hard", "grid.n=5")
    runs = open_runs("s.zarr")
    record = records(runs, "sweep")[runs["sweep_id"].item()]
    assert record["config"]["grid"]["n"] == 5 and "grid.n=5" in record["command"]
    machine = records(runs, "machine")[runs["machine_id"].item()]
    assert machine["cpu"] and machine["blas"] and machine["versions"]["numpy"] == np.__version__
    assert runs["fingerprint"].item() == problems.hp_hard(5).fingerprint


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("problem=sunn", ["problem must be one of", "sun,"]),
        ("experiment=all", ["experiment must be one of", "paper"]),
        ("grid.method=newton", ["grid.method", "neg_ls"]),
        ("grid.setup=[entropy,l1]", ["grid.setup", "pnorm"]),
        ("grid.lam=1.5", ["grid.lam", "(0, 1)"]),
        ("-m grid.lam=0.5,1", ["grid.lam", "(0, 1)"]),
        ("grid.n=0", ["grid.n", "at least 1"]),
        ("grid.n=[]", ["grid.n", "empty"]),
        ("grid.n=1,2", ["grid.n=[1,2]", "-m"]),
        ("grid.n=[1,", ["name=value"]),
        ("grid.tol=inf", ["grid.tol", "positive"]),
        ("grid.pairs=[0.2,0.4]", ["grid.pairs", "pairs"]),
        ("grid.gamma=1", ["grid.gamma is not", "grid.gamma0"]),
        ("stor=x", ["stor is not", "store"]),
        ("report=maybe", ["report", "bool"]),
        ("problem=[]", ["problem is empty"]),
        ("problem.watson.index=11", ["problem.watson.index", "1 to 10"]),
        ("problem=sun problem.watson.index=1", ["doesn't include watson"]),
        ("problem=holder problem.holder.nu=2", ["problem.holder.nu", "(0, 1]"]),
        ("grid.method=agraal method.agraal.phi=2", ["method.agraal.phi", "1.618"]),
        ("+method.neg_ls.step=2", ["method.neg_ls.step", "gamma0, lam"]),
        ("problem=lcp grid.setup=entropy", ["leave no run", "Simplex"]),
        ("problem=from_files", ["problem.from_files.matrix is missing"]),
        ("problem=matrix_game problem.matrix_game.payoff=no.csv", ["no.csv"]),
        ("problem=custom problem.custom._target_=no.thing", ["No module named 'no'"]),
        ("grid.n=1..9999 grid.seed=0..9999", ["past the limit of 10,000,000"]),
        ("problem=hp_hard grid.n=1e6", ["GB of memory", "cluster.memory"]),
        ("cluster.workers=0", ["cluster.workers"]),
        ("cluster.memory=much", ["cluster.memory", "4GB"]),
        ("cluster=scheduler", ["cluster.address"]),
        ("cluster=slurm", ["cluster.interface", "trusts whoever"]),
        ("time_limit=-1", ["time_limit"]),
        ("store=thesis.txt", ["thesis.txt holds something other"]),
        ("store=.", ["holds something other"]),
        ("store=thesis.txt/s.zarr", ["can't be made"]),
        ("out=thesis.txt", ["out="]),
    ],
)
def test_bad_input_is_one_line_and_touches_nothing(command, workdir, arguments, words):
    (workdir / "thesis.txt").write_text("mine")
    ended = command("sweep", *arguments.split())
    assert_one_line_error(ended, *words)
    assert not ended.stdout and [path.read_text() for path in workdir.iterdir()] == ["mine"]
