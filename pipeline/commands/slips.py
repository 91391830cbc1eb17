"""Hydra's and OmegaConf's errors, as one line with the remedy."""

import re
from dataclasses import fields

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.planning.config import GridConfig, SweepConfig
from pipeline.resources import CONF

_QUOTING = """write a value with spaces or signs as "name='my file (1).csv'", with both quotes"""


def check_override(argument: str, schema: type) -> None:
    """Refuse a likely slip that Hydra would take for something else, or explain badly."""
    name, _, value = argument.lstrip("+").partition("=")
    group, _, inner = name.partition(".")
    axes = [field.name for field in fields(GridConfig)]
    if (
        schema is SweepConfig
        and name in axes
        and argument[0] != "+"
        and value
        and not value.startswith(("{", "$"))
    ):
        raise ValueError(f"{name} is an axis of the grid: write grid.{name}={value}")
    if group == "grid" and argument.startswith("+") and inner and inner not in axes:
        owner = "method.<name>" if schema is SweepConfig else "parameters"
        raise ValueError(
            f"{name} is not a setting: a method's parameter is +{owner}.{inner}={value}, and a "
            f"problem's is +problem.<name>.{inner}={value}; the grid has {', '.join(axes)}"
        )


def config_error(error: Exception, schema: type) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MissingConfigException) and error.options:
        group, _, given = (error.missing_cfg_file or "").rpartition("/")
        return f"{group} must be one of {', '.join(error.options)}, not {given!r}"
    if isinstance(error, MissingConfigException):
        return text.partition(" Config search path")[0]
    if isinstance(error, OverrideParseException):
        return f"{error.override!r} is not of the form name=value or 'name=[a,b]'; {_QUOTING}"
    if ambiguous := re.match(r"Ambiguous value for argument '([^=]+)=(.*?)' ", text):
        name, values = ambiguous.groups()
        return f"{name}={values} has several values: write '{name}=[{values}]', or add -m"
    cause = error.__cause__ or error.__context__
    if unknown := re.match(r"Could not override '([^']+)'", text):
        return unknown_setting(unknown[1], schema)
    for detailed in (cause, error):
        if isinstance(detailed, OmegaConfBaseException) and detailed.full_key:
            return f"{detailed.full_key}: {str(detailed).splitlines()[0]}"
    return text


def unknown_setting(name: str, schema: type) -> str:
    group, *rest = name.split(".")
    if group == "problem" and len(rest) > 1:
        file = CONF / "problem" / f"{rest[0]}.yaml"
        known = list(OmegaConf.load(file)) if file.is_file() else []
        if rest[1] in known:
            return f"{name} is set, but problem= doesn't include {rest[0]}; add it"
        has = f"{rest[0]} has {', '.join(map(str, known)) or 'none'}; " if file.is_file() else ""
        return f"{name} is not a setting: {has}an argument of your own is added as +{name}=…"
    node = OmegaConf.structured(schema)
    inner = node.get(group) if rest and group in node else None
    if isinstance(inner, DictConfig) and not inner:
        return f"{name} is not a setting; one of your own is added as +{name}=…"
    if group == "grid" and len(rest) == 1:
        axes = ", ".join(f"grid.{key!s}" for key in inner or ())
        own = f"a method's own parameter is +method.<name>.{rest[0]}=…"
        return f"{name} is not a setting; the settings are {axes}, and {own}"
    names = [f"{group}.{key!s}" for key in inner] if isinstance(inner, DictConfig) else node.keys()
    return f"{name} is not a setting; the settings are {', '.join(map(str, names))}"
