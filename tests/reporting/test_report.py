import csv
import io
import os
import re
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from support import assert_one_line_error

from pipeline import allowance, analysis, open_results, open_runs
from pipeline.reporting import exports, forks
from pipeline.reporting.folder import ReportFolder

ODD = "=a_b%&<i>|$x^$#{~}"


def sections(page="s/index.html"):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", Path(page).read_text())


@pytest.fixture
def study(sweep, workdir):
    """A report of two experiments, with seeds, failures, published cells and an awkward name."""
    Path("games").mkdir()
    Path(f"games/{ODD}.csv").write_text("3,-1\n-2,1\n")
    sweep("experiment=paper", "problem=kojima_shindo")
    arguments = "problem=[hp_hard,matrix_game]", "problem.matrix_game.payoff=games", "grid.n=[5,10]"
    options = "grid.seed=0..2", "grid.setup=entropy", "max_prox_calls=150", "report=true"
    assert (
        sweep("experiment=compare", *arguments, *options).stdout.count("Report: s/index.html") == 1
    )
    return workdir / "s"


def test_the_whole_report(study):
    assert sections()[:9] == [
        *("Findings", "Comparison", "Convergence", "Scaling with n", "Profiles"),
        *("Seeds", "Failed runs", "Tuning", "Provenance"),
    ]
    page = (study / "index.html").read_text()
    assert "<i>" not in page and "=a_b%&amp;&lt;i&gt;" in page and "Table 6.4" in page
    assert all(
        (study / link).is_file() for link in re.findall(r'href="((?:tables|figures)[^"]+)', page)
    )
    assert f"'{ODD}" in (study / "tables/compare_comparison.csv").read_text()
    assert len(list(study.glob("figures/*.pdf"))) == len(list(study.glob("figures/*.png"))) > 8

    cube = open_results("s.zarr", problem=ODD, stage="comparison")
    figure = analysis.plot_convergence(cube)
    assert r"\$x^\$" in figure.get_suptitle() and len(figure.axes) == 4

    missing = [tool for tool in ("chromium", "pdflatex") if not shutil.which(tool)]
    if "pdflatex" not in missing:
        compile_latex(study.glob("tables/*.tex"))
    if "chromium" not in missing:
        load_in_a_browser(study / "index.html")
    if missing:
        pytest.skip(f"checked all but what needs {' and '.join(missing)}")


def compile_latex(files):
    body = "\n\n".join(file.read_text() for file in files)
    Path("all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"],
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout[-2000:]


def load_in_a_browser(page_file):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            chromium_sandbox=os.geteuid() != 0,
            args=["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"],
        )
        for width in (1280, 390):
            page, events = browser.new_page(viewport={"width": width, "height": 800}), []
            for kind in ("request", "console", "pageerror"):
                page.on(
                    kind, lambda event, events=events: events.append(getattr(event, "url", event))
                )
            page.goto(page_file.as_uri())
            assert events == [page_file.as_uri()]
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert ODD in page.inner_text("body")


def test_text_stays_text_in_every_format(workdir):
    names = [ODD, "[1]", "*a*", "@b", "-1+2", "two\nlines", "\\input{x}", "ñ日本ðą"]
    table = exports.Table(
        "t", ODD, [("", ODD), (ODD, "n")], [[name, -1.5] for name in names], ODD, {(0, 0)}
    )
    rows = list(csv.reader(io.StringIO(exports.to_csv(table))))
    assert not any(
        cell.startswith(("=", "@", "-")) for row in rows for cell in row if cell != "-1.5"
    )
    assert [row[1] for row in rows[1:]] == ["-1.5"] * len(names)
    lines = [line for line in exports.to_markdown(table).splitlines() if line.startswith("|")]
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in lines] == [3] * (len(names) + 2)
    assert r"\<i\>" in lines[0] and r"\textbackslash{}input\{x\}" in exports.to_latex(table)
    if shutil.which("pdflatex"):
        Path("t.tex").write_text(exports.to_latex(table))
        compile_latex([Path("t.tex")])


def test_one_run(sweep, command):
    sweep("problem=kojima_shindo")
    assert command("report", "store=s.zarr", "out=page").stdout == "Report: page/index.html\n"
    assert sections("page/index.html") == ["Findings", "Comparison", "Convergence", "Provenance"]


def test_no_run_converged_or_was_even_built(sweep):
    Path("bad.py").write_text("def make(k):\n    raise ValueError('<b>no</b>')\n")
    own = "problem.custom._target_=bad.make", "+problem.custom.k=[1,2]"
    arguments = "problem=[custom,sun]", *own, "grid.n=[5,6]", "grid.setup=pnorm", "max_prox_calls=0"
    sweep("experiment=compare", *arguments, "grid.lam=0.5", "report=true", code=1)
    page = Path("s/index.html").read_text()
    assert page.count("No run converged") == 2 and "&lt;b&gt;no" in page
    assert not {"Profiles", "Scaling with n", "Convergence"} & set(sections())


def test_a_ragged_multirun_is_reported_once(sweep):
    sweep("problem=sun", "grid.n=[5,6]", "grid.gamma0=[0.2,0.4]")
    printed = sweep("-m", "problem=sun", "grid.n=6,7", "grid.method=auto", "report=true").stdout
    assert printed.count("Report:") == 1 and "Tuning" in sections()
    assert len(Path("s/tables/runs.csv").read_text().splitlines()) == 1 + 6


def test_times_from_different_machines_are_flagged(sweep, monkeypatch):
    from pipeline.execution import provenance
    from pipeline.execution.worker import built_instance

    sweep("problem=sun", "grid.n=5", "grid.tol=10")
    other = provenance.machine() | {"host": "another"}
    monkeypatch.setattr(provenance, "machine", lambda: other)
    monkeypatch.setattr(built_instance, "_machine_id", lambda: "another")
    sweep("problem=sun", "grid.n=6", "grid.tol=10", "report=true")
    assert "2 different machines" in Path("s/index.html").read_text()


def test_a_missing_or_foreign_store(command):
    assert_one_line_error(command("report", "store=none.zarr"), "none.zarr does not exist")
    assert_one_line_error(command("report", "store=."), "something other")


def test_only_our_own_files_are_replaced(tmp_path):
    folder = ReportFolder(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    folder.write({"index.html": b"1", "old.csv": b"1", "kept.csv": b"1"})
    (tmp_path / "kept.csv").write_text("edited")
    for name in ("notes.txt", "kept.csv"):
        with pytest.raises(ValueError, match="won't be overwritten"):
            folder.write({"index.html": b"2", name: b"2"})
    folder.write({"index.html": b"3"})
    left = {path.name: path.read_text() for path in tmp_path.glob("[!.]*")}
    assert left == {"index.html": "3", "notes.txt": "mine", "kept.csv": "edited"}


def test_only_figures_whose_runs_changed_are_drawn_again(sweep, monkeypatch):
    def figures(*arguments):
        both = "problem=[sun,hp_hard]", "grid.setup=entropy", "report=true"
        sweep("experiment=compare", *both, "grid.method=neg_ls", "grid.lam=0.4", *arguments)
        return {path.name: path.stat().st_mtime_ns for path in Path("s/figures").glob("*.pdf")}

    monkeypatch.setattr(allowance, "cores", lambda: 2)
    first, page = figures("grid.n=[5,9]"), Path("s/index.html").read_text()
    with monkeypatch.context() as patch:
        patch.delattr("pipeline.reporting.report._Builder")  # not even a table is made again
        assert figures("grid.n=[5,9]") == first
    Path("s/figures/scaling_sun.pdf").unlink()
    again = figures("grid.n=[5,9]")
    assert {name for name in first if first[name] != again[name]} == {"scaling_sun.pdf"}
    images = re.findall(r'src="data:[^"]+', page)
    assert len(images) == len(first) and all(i in Path("s/index.html").read_text() for i in images)
    more = figures("grid.n=[5,9]", "problem.sun.n=[5,9,20]")
    assert more["convergence_hp_hard.pdf"] == first["convergence_hp_hard.pdf"]
    assert more["convergence_sun.pdf"] != first["convergence_sun.pdf"]


def test_a_forked_copy_that_dies_or_hangs_costs_no_figure(monkeypatch):
    def job(k, fate, original=os.getpid()):  # noqa: B008
        time.sleep(0.01)
        return k if os.getpid() == original else fate()

    monkeypatch.setattr(allowance, "cores", lambda: 2)
    monkeypatch.setattr(forks, "GRACE", 0.1)
    for fate in (lambda: os._exit(1), lambda: time.sleep(60), lambda: 1 / 0):
        assert forks.side_by_side([partial(job, k, fate) for k in range(8)]) == list(range(8))
    monkeypatch.setattr(forks, "GRACE", 60)
    assert len(set(forks.side_by_side([os.getpid] * 8))) == (2 if sys.platform == "linux" else 1)


def winners(path="s/tables/winners.csv"):
    return {row["problem"]: row for row in csv.DictReader(Path(path).read_text().splitlines())}


def test_the_page_leads_with_each_problems_winner_and_its_rivals_ratios(sweep):
    given = "problem=[sun,hp_hard]", "grid.n=[10,40]", "grid.setup=[euclidean,entropy]"
    ended = sweep("experiment=compare", *given, "report=true", "accelerate=true")
    runs = analysis.frame(open_runs("s.zarr", stage="comparison"))
    edges = analysis.tuning_table(open_runs("s.zarr", stage="tuning")).query("edge != ''")
    for family, row in winners().items():
        totals = runs[runs["family"] == family].groupby(["method", "setup"])["prox_calls"].sum()
        least = totals.drop("auto")  # which solves linear systems too, and isn't ranked
        assert row["winner"] == " / ".join(least.idxmin()) and int(row["prox calls"]) == least.min()
        for (method, setup), total in least.items():
            assert float(row[f"{method}: {setup}"]) == pytest.approx(total / least.min(), rel=0.05)
        marked = set(re.findall(r"neg_ls: (\w+)‡", row["remarks"]))
        assert marked == set(edges.loc[edges["family"] == family, "setup"])
    page = Path("s/index.html").read_text()
    first_screen, _ = page.split("<details>", 1)
    assert first_screen.count("<table") == first_screen.count("<img") == 1
    assert first_screen.index("<table") < first_screen.index(
        'alt="Prox calls to reach tol 0.001, as'
    )
    # Only counts are shown there and at the terminal, so nothing speaks of times.
    assert "like for like" in page and "like for like" not in first_screen + ended.stdout
    notes = [line for line in ended.stdout.splitlines() if line.startswith("note: ")]
    assert len(notes) == 2 and all(line.endswith(".") and len(line) < 100 for line in notes)


def test_a_rival_that_failed_is_compared_where_it_did_not(sweep):
    given = "problem=watson", "problem.watson.index=[1,3]", "grid.method=[neg_ls,adaptive]"
    sweep(*given, "grid.setup=[euclidean,entropy]", "max_prox_calls=3000", "report=true")
    row = winners()["watson"]
    runs = analysis.frame(open_runs("s.zarr", problem="watson1")).set_index(["method", "setup"])
    ratio = runs["prox_calls"]["neg_ls", "euclidean"] / runs["prox_calls"]["adaptive", "entropy"]
    assert row["winner"] == "adaptive / entropy" and "neg_ls: euclidean [1/2]" in row["remarks"]
    assert float(row["neg_ls: euclidean"]) == pytest.approx(ratio, rel=0.05)


def test_final_errors_are_compared_by_their_geometric_means(sweep):
    given = "problem=hp_hard", "grid.n=[10,20]", "grid.method=[neg_ls,frb]", "grid.tol=0"
    sweep(*given, "max_iterations=20", "report=true")
    means = analysis.summary_table(open_runs("s.zarr"))["error"].droplevel([0, 1])
    row = winners()["hp_hard"]
    assert float(row["final error"]) == pytest.approx(means.min())
    rival = means.idxmax().replace(" /", ":")
    assert float(row[rival]) == pytest.approx(means.max() / means.min(), rel=0.05)


def test_the_first_experiment_ends_without_a_caveat_and_as_the_manual_says(sweep):
    ended = sweep("experiment=setups", "cluster=local", "cluster.workers=2", "report=true")
    assert not ended.stderr and "note: " not in ended.stdout
    assert "<dt>" not in Path("s/index.html").read_text().split("<details>")[0]
    assert [row["winner"] for row in winners().values()] == ["pnorm", "entropy"]
    ratios = [float(row["neg_ls: euclidean"]) for row in winners().values()]
    assert ratios == pytest.approx([1.7, 1.9], rel=0.15)  # rounding may tip a tuning
    assert (
        f"{ratios[1]:g}×" in ended.stdout and f"{ratios[1]:g}×" in Path("s/index.html").read_text()
    )
    assert rf"{ratios[1]:g}$\times$" in Path("s/tables/winners.tex").read_text()
