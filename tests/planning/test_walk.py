"""The keys of functions that no module holds, and their way to a worker."""

import importlib
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from pipeline.planning.code import find_code
from pipeline.planning.contents import Contents
from pipeline.planning.imports import is_users

LINKED = """
class Node:
    def __init__(self, name): self.name, self.near = name, KIND()
nodes = {(i, j): Node(f"{i} {j}") for i in range(6) for j in range(6)}
for (i, j), node in nodes.items():
    node.near = KIND(nodes[p] for p in ((i+1, j), (i-1, j), (i, j+1), (i, j-1)) if p in nodes)
def f(): return len(nodes[2, 2].near) - 1
"""
#: Each defines an f that returns 3, and 4 once its last "1" is a "0".
SCRIPTS = {
    "objects linked by lists": LINKED.replace("KIND", "list"),
    "objects linked by sets": LINKED.replace("KIND", "set"),
    "scipy.stats": "from scipy.stats import norm\nd = norm(4)\ndef f(): return d.mean() - 1",
    "np.random's functions": "from numpy.random import rand\ndef f(): return 4 + 0 * rand() - 1",
    "recursive cache": "import functools\n@functools.cache\ndef g(k): return g(k - 2) if k else 4\n"
    "def f(): return g(4) - 1",
    "singledispatch": "import functools\n@functools.singledispatch\ndef g(x): return 4\n"
    "def f(): return g(2)\n@g.register\ndef _(x: int): return g('') - 1",
    "singledispatchmethod": "import functools\ndef f(): return C().g(2)\nclass C:\n"
    " @functools.singledispatchmethod\n def g(self, x): return 4\n"
    " @g.register\n def _(self, x: int): return self.g('') - 1",
    "a dict's view": "def f(): return 4 - sum(view)\nview = {'a': 1}.values()",
    "a submodule": "import model.costs\ndef f(): return model.costs.level() - 1",
    "a submodule, inside": "def f():\n from model import costs\n return costs.level() - 1",
    "a namespace package": "import plain.costs\ndef f(): return plain.costs.level() - 1",
}
#: Prints the key and the value of each function, after sending it as to a worker.
ELSEWHERE = """
import json, pickle, sys
from pipeline.planning.code import find_code
def key(source):
    exec(source, scope := {"__name__": "__main__"})
    return find_code("f", scope["f"])[1].digest
sent = pickle.load(sys.stdin.buffer)
values = {name: float(code.load()()) for name, (_, code) in sent.items()}
print(json.dumps({name: [key(source), values[name]] for name, (source, _) in sent.items()}))
"""


def defined(source):
    exec(source, scope := {"__name__": "__main__"})
    return scope["f"]


@pytest.fixture
def packages(workdir):
    for name in ("model", "plain"):
        Path(name).mkdir()
        Path(name, "costs.py").write_text("def level(): return 4")
    Path("model/__init__.py").touch()
    importlib.invalidate_caches()


def test_a_function_has_one_key_in_every_process_and_runs_there(packages):
    sent = {name: (text, find_code("f", defined(text))[1]) for name, text in SCRIPTS.items()}
    options = {"input": pickle.dumps(sent), "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    found = json.loads(subprocess.check_output([sys.executable, "-c", ELSEWHERE], **options))
    assert found == {name: [code.digest, 3] for name, (_, code) in sent.items()}
    for text, code in sent.values():
        edited = defined("0".join(text.rsplit("1", 1)))
        assert edited() == 4 and find_code("f", edited)[1].digest != code.digest
        assert code.load()() == 3


def test_the_edit_of_a_submodule_or_of_a_level_name_changes_the_details(packages):
    table = "import pandas as pd\nt = pd.Series([1], pd.Index([2], name='a'))\ndef f(): return t"
    sources = [SCRIPTS["a submodule"], SCRIPTS["a submodule, inside"], table]
    before = [find_code("f", defined(source))[1] for source in sources]
    Path("model/costs.py").write_text("def level(): return 5")
    after = [find_code("f", defined(source.replace("'a'", "'b'")))[1] for source in sources]
    for old, new in zip(before, after, strict=True):
        assert old.digest == new.digest and old.details != new.details


def test_a_wrapper_that_cannot_be_read_is_keyed_by_the_function_inside():
    source = """
import threading
class Compiled:
    def __init__(self, function): self.__wrapped__, self.lock = function, threading.Lock()
g = Compiled(lambda: 1)
def f(): return g
"""
    edits = source, source, source.replace(": 1", ": 2")
    first, again, edited = (Contents(defined(text)).digest for text in edits)
    assert first == again != edited


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["lib/pack/__init__.py"], True),
        (["lib/pack/__init__.py", "lib/pack.egg-info/RECORD"], True),
        (["lib/pack/__init__.py", "lib/pack-1.dist-info/RECORD"], False),
        (["lib/mine.py", "lib/pack-1.dist-info/RECORD"], True),
        (["dist-packages/pack/__init__.py"], False),
        (
            ["lib/pack/__init__.py", f"lib/pack/a/b{importlib.machinery.EXTENSION_SUFFIXES[0]}"],
            False,
        ),
    ],
)
def test_a_library_is_known_wherever_it_lies(tmp_path, files, expected):
    for name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("pack/__init__.py,sha256=0,1\n")
    assert is_users(str(tmp_path / files[0])) is expected
