"""A model's stored runs are reused if it has no kink, and are solved again if it has."""

import re
import shutil
import sys
from importlib.metadata import version

import pytest
from support import ROOT, finish, start

from data import stated_models
from pipeline.planning.contents import Contents

#: The hash of a built problem includes how these libraries pickle their objects.
RECORDED_WITH = {"casadi": "3.8.2", "pandas": "3.1.2", "numpy": "2.4.6", "scipy": "1.17.1"}


@pytest.mark.skipif(
    any(version(name) != wanted for name, wanted in RECORDED_WITH.items()),
    reason="the hashes were recorded with the versions of constraints.txt",
)
@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("cournot", "9d8b18f0685018ad"),
        ("economy", "44e4fe9fa0b93335"),
        ("reservoir", "83e4e9d6d31aa04b"),
    ],
)
def test_a_function_that_holds_a_smooth_problem_keeps_the_key_of_edd6b29(name, digest):
    assert Contents(getattr(stated_models, name)()).digest[:16] == digest


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="its keys are made of 3.11's bytecode")
def test_a_store_of_edd6b29_keeps_its_smooth_runs_and_solves_the_kinked_ones_again(workdir):
    shutil.unpack_archive(ROOT / "tests/data/third_release.zip", "s.zarr")  # which has 45 for both
    printed = finish(start("third_study", "s.zarr", path=f"{ROOT}:{ROOT / 'tests/data'}")).stdout
    assert re.findall(r"(\d+) runs to solve", printed) == ["0", "2"]
    assert "smooth [35.0, 25.0]" in printed and "tiered [35.0, 25.0]" in printed
