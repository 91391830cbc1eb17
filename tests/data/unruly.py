"""A user's family whose operators misbehave on demand."""

import ctypes
import itertools
import os
import time
from pathlib import Path

from threadpoolctl import threadpool_info

from pipeline import Problem, Simplex


def family(log, act="fine", k=0, pause=0.0):
    def note(what):
        with Path(log).open("a") as file:
            file.write(f"{what} {act} {k} {os.getpid()} {time.time()}\n")

    def operator(x):
        if act == "raise":
            raise RuntimeError("no such luck")
        if act == "crash":
            os._exit(9)
        if act == "hang" or (act == "wait" and not Path(log + ".go").exists()):
            note("waiting")
            time.sleep(1000)
        if act == "freeze":
            note("frozen")
            ctypes.PyDLL(None).sleep(1000)  # keeps the interpreter lock
        if act == "signal" and next(calls) == 10:
            note("solving")
        time.sleep(pause)
        return x - [0.1 * (k % 7), 0]

    calls = itertools.count()
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
    note("built")
    return Problem(operator, Simplex(2), x0=[1, 0])
