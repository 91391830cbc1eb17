"""Writes docs/reference.md from the code. A test fails while that page is out of date."""

import dataclasses
import inspect
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import ModuleType
from typing import Any

import hydra
import yaml
from omegaconf import OmegaConf

import pipeline
from pipeline import analysis, problems
from pipeline.commands.cli import register
from pipeline.commands.explanations import SETTINGS
from pipeline.planning import config
from pipeline.resources import CONF
from pipeline.vi.methods import METHODS

PAGE = Path(__file__).parents[1] / "docs/reference.md"
SCHEMAS = {
    "sweep": config.SweepConfig,
    "single": config.SingleConfig,
    "report": config.ReportConfig,
    "merge": config.MergeConfig,
}
HEAD = """# Reference

Every public name and setting. `help(name)` in Python and `--help` on a command say more.
`python scripts/reference.py` writes this page from the code."""


def _table(title: str, header: str, rows: Iterator[tuple[str, ...]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    rule = "|---" * (header.count("|") + 1) + "|"
    return "\n".join([f"## {title}", "", f"| {header} |", rule, *lines])


def _summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def _call(name: str, function: Any, skipped: int = 0) -> str:
    given = list(inspect.signature(function).parameters.values())[skipped:]
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in given])
    return f"`{name}{plain}`"


def _names(module: ModuleType) -> Iterator[tuple[str, ...]]:
    for name in module.__all__:
        thing = getattr(module, name)
        if isinstance(thing, type) and issubclass(thing, Enum):
            yield f"`{name}`", f"{_summary(thing)} One of {', '.join(f'`{m}`' for m in thing)}."
        elif thing is pipeline.Result:
            fields = ", ".join(f"`{field.name}`" for field in dataclasses.fields(thing))
            yield f"`{name}`", f"{_summary(thing)} It has `converged`, {fields}."
        elif callable(thing):
            yield _call(name, thing), _summary(thing)


def _methods() -> Iterator[tuple[str, ...]]:
    for name, method in METHODS.items():
        yield _call(name, method.function, skipped=3).replace("*, ", ""), ", ".join(method.setups)


def _value(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]


def _settings(command: str) -> Iterator[tuple[str, ...]]:
    register(command, SCHEMAS[command])
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        defaults = hydra.compose(command)
    for name, text in SETTINGS[command].items():
        value = None if "<" in name else OmegaConf.select(defaults, name)
        is_plain = value is not None and not OmegaConf.is_dict(value)
        value = OmegaConf.to_container(value) if OmegaConf.is_list(value) else value
        yield f"`{name}`", f"`{_value(value)}`" if is_plain else "", text.replace("<", r"\<")


def _families() -> Iterator[tuple[str, ...]]:
    for file in sorted((CONF / "problem").glob("*.yaml")):
        settings = (yaml.safe_load(file.read_text()) or {}).items()
        shown = (f"`{k}`" if v in (None, {}, "???") else f"`{k}={_value(v)}`" for k, v in settings)
        yield f"`{file.stem}`", ", ".join(shown)


def page() -> str:
    modules = pipeline, problems, analysis
    parts = [HEAD, *(_table(f"`{m.__name__}`", "Name | Is", _names(m)) for m in modules)]
    parts.append(_table("Methods", "Method | Setups", _methods()))
    for name in SCHEMAS:
        title = f"`python -m pipeline.{name}`"
        parts.append(_table(title, "Setting | Default | Is", _settings(name)))
    parts.append(_table("Families", "`problem=` | `problem.<family>.<name>`", _families()))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
