"""The built-in methods. Each is a generator of iterates; it doesn't stop, count, time or print."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pipeline.vi import checks
from pipeline.vi.methods import adaptive, agraal, auto, fbf, frb, neg, neg_ls, popov, smp, sun_c
from pipeline.vi.methods.declaration import Method

METHODS: dict[str, Method] = {
    function.__name__: function.__dict__["declaration"]
    for function in (
        auto.auto,
        adaptive.adaptive,
        neg.neg,
        neg_ls.neg_ls,
        neg_ls.neg_ls_published,
        sun_c.sun_c,
        agraal.agraal,
        frb.frb,
        fbf.fbf,
        popov.popov,
        smp.smp,
    )
}


def find_method(method: str | Callable[..., Iterator[Any]]) -> Method:
    """The method of this name, or of this generator."""
    if not callable(method):
        return METHODS[checks.choice("method", method, METHODS)]
    declared: Method = getattr(method, "declaration", None) or Method(method)
    return declared if declared.function is method else replace(declared, function=method)
