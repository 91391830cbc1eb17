"""Values that Hydra's grammar needs quoted: file names with accents or brackets, and ranges."""

import os
import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from pipeline.planning.ranges import CALL

#: The settings whose values are names that people choose.
_NAMES = (
    *("payoff", "payoffs", "matrix", "offset", "bounds", "constraints", "store", "stores", "out"),
    *("net", "trips", "interactions", "net_key", "trips_key"),
    *("key", "offset_key", "bounds_key", "constraints_key", "ca_file", "cert"),
)


def with_quotes(argument: str) -> str:
    """The override, with its value in Hydra's quotes if it means a name and needs them."""
    setting, equals, value = argument.partition("=")
    if not equals or setting.startswith("-") or value.startswith(("'", '"')):
        return argument
    is_name, is_file = setting.lstrip("+").rpartition(".")[2] in _NAMES, os.path.isfile(value)
    if setting.endswith(".decimal") and value == ",":
        return f"{setting}={_quoted(value)}"
    if is_file and (not _parses(argument) or (is_name and re.search(r"[,\[(]", value))):
        return f"{setting}={_quoted(value)}"
    if _parses(argument) or (value.isascii() and not is_name):
        return argument
    is_list = value.startswith("[") and value.endswith("]")
    items = [item.strip() for item in (value[1:-1] if is_list else value).split(",")]
    joined = ",".join(item if _parses(f"x={item}") else _quoted(item) for item in items)
    return f"{setting}=[{joined}]" if is_list else f"{setting}={joined}"


def with_range_quoted(argument: str, is_multirun: bool) -> str:
    """A range is an axis of one job, but for Hydra's own `range` in a multirun."""
    setting, _, value = argument.partition("=")
    call = CALL.fullmatch(value)
    is_axis = call and not (is_multirun and call[1] == "range")
    return f"{setting}={_quoted(value)}" if is_axis else argument


def _parses(argument: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException:
        return False
    return True


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
