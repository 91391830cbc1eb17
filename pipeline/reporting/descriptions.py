"""A line on each method, setup and problem of a study, for a reader who doesn't know the names."""

import inspect
from typing import Any

from pipeline import problems
from pipeline.analysis.studies import Study
from pipeline.vi.methods import METHODS

_METHODS = {
    "auto": "the default solver, which adds Newton and interior-point steps to adaptive.",
    "adaptive": "an extragradient method that chooses its own steps, and restarts.",
    "neg": "Dang and Lan's extragradient method, with a step from the Lipschitz constant.",
    "neg_ls": "Dang and Lan's extragradient method with a line search, which starts at the step "
    "gamma0 and shrinks it by the factor lam.",
    "neg_ls_published": "the variant of neg_ls that reproduces the tables of Dang and Lan.",
    "sun_c": "a reconstruction of Sun's method, with which Dang and Lan compare.",
    "agraal": "Malitsky's adaptive golden ratio algorithm.",
    "frb": "Malitsky and Tam's forward-reflected-backward method, with a line search.",
    "fbf": "Tseng's forward-backward-forward method, with a line search.",
    "popov": "Popov's method, which reuses the last value of F.",
    "smp": "Juditsky, Nemirovski and Tauvel's stochastic mirror-prox.",
    "gda": "gradient descent-ascent, which takes plain projected steps along −F.",
    "eg_plus": "Diakonikolas, Daskalakis and Jordan's EG+, whose second step is damped.",
    "curvature_eg_plus": "Pethick and others' CurvatureEG+, which takes its step from the norm of "
    "the Jacobian.",
    "eag": "Yoon and Ryu's extra anchored gradient method.",
    "arg": "Cai and Zheng's accelerated reflected gradient method.",
    "vr_eg": "Alacaoglu and Malitsky's extragradient method with variance reduction.",
    "prm_plus": "Farina, Kroer and Sandholm's predictive regret matching⁺.",
}
_SETUPS = {
    "euclidean": "steps are Euclidean projections.",
    "pnorm": "steps use the distance of a p-norm near the ℓ1 norm.",
    "entropy": "steps use the entropy's distance, and so multiply the weights.",
}
_FAMILIES = {
    "kojima_shindo": "Kojima and Shindo's nonlinear problem, on a simplex with four variables.",
    "watson": "Watson's ten affine problems on a simplex, which are not monotone.",
    "sun": "Sun's monotone affine problem on a simplex, with a triangular matrix.",
    "hp_hard": "Harker and Pang's random monotone affine problems, on a simplex.",
    "random_affine": "random affine problems on a simplex, which need not be monotone.",
    "holder": "a monotone operator that is only Hölder continuous, with the exponent nu.",
    "nonmonotone": "a problem in one variable that is pseudo-monotone, and not monotone.",
    "random_game": "two-player zero-sum games with random payoffs.",
    "policeman_burglar": "a zero-sum game in which a policeman guards a row of houses.",
    "kuhn_poker": "Kuhn's three-card poker, as a matrix game.",
    "bilinear": "bilinear games without constraints, with the condition number kappa.",
    "forsaken": "a minimax problem in the plane whose solution lies inside a limit cycle.",
    "polar_game": "a problem in the plane with two limit cycles; a larger a is less monotone.",
    "robust_least_squares": "least squares against disturbed targets, which is a strongly monotone "
    "finite sum.",
    "from_files": "affine problems from your files.",
    "matrix_game": "two-player zero-sum games from your files.",
    "nash_game": "games from your files.",
    "traffic": "traffic equilibria on the road networks in your files.",
    "classic": "classical complementarity problems from the literature.",
}
_COSTS = {
    "instance": "one problem at one size, seed and tolerance.",
    "prox call": "one projection on the domain, or one prox step in another setup.",
    "operator call": "one evaluation of F.",
}
OWN = "your own function."


def descriptions(study: Study) -> dict[str, dict[str, str]]:
    """Under each heading, a line for each name that the study's findings may use."""
    if not study.stages:
        return {}
    rows, is_built_in = study.all_runs, study.is_built_in
    methods, families = {}, {}
    for run in rows.drop_duplicates("method").sort_values(["place", "method"]).itertuples():
        name = run.stored_method
        if name in is_built_in["method"]:
            function = METHODS[name].function if name in METHODS else None
            text = _METHODS.get(name) or _first_line(function)
            methods[run.method] = text if is_built_in["method"][name] else OWN
    for run in rows.drop_duplicates("family").sort_values("family").itertuples():
        text = _FAMILIES.get(run.family) or _first_line(getattr(problems, run.family, None))
        if any(is_built_in.values()):
            families[run.family] = text if is_built_in["problem"].get(run.problem, True) else OWN
    used = {name for setup in rows["setup"].unique() for name in setup.split("+")}
    terms = {f"{name} setup": text for name, text in _SETUPS.items() if name in used} | _COSTS
    if rows["samples"].any():
        terms["sample"] = "one random estimate of F. On a finite sum it is one term evaluated."
    return {"Methods": methods, "Problems": families, "Terms": terms}


def _first_line(function: Any) -> str:
    """Return the first line of a function's docstring, or "" if there is none."""
    docstring = inspect.getdoc(function) if function else None
    return (docstring or "").partition("\n")[0]
