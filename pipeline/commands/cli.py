"""What the three commands share: composing configs with Hydra, and errors on one line."""

import os
import re
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NamedTuple, NoReturn

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import MappingNode, ScalarNode, YAMLError
from yaml.constructor import SafeConstructor

from pipeline.commands.quoting import with_quotes
from pipeline.resources import CONF

EXIT_FAILED = 1  #: a run raised an error, or a single solve didn't converge
EXIT_BAD_INPUT = 2  #: or a failure outside the runs
_QUOTING = """write a value with spaces or signs as "name='my file (1).csv'", with both quotes"""

_deferred: list[int] | None = None  #: the signals that came while `uninterrupted`


class Job(NamedTuple):
    config: Any
    overrides: list[str]


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


def say(message: str) -> None:
    print(message, flush=True)


def warn(message: object, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr, flush=True)


def _unless(other: Any, default: Any) -> Any:
    """In a config, `${unless:${other},default}` is the default while the other setting is null."""
    return default if other is None else None


def compose_jobs(name: str, schema: type) -> list[Job]:
    """The config of each job of the command line: one, or with `-m` several.

    Hydra only composes. Running the jobs afterwards lets all be checked before the first starts.
    """
    ConfigStore.instance().store(name=f"{name}_schema", node=schema)
    OmegaConf.register_new_resolver("unless", _unless, replace=True)
    jobs: list[Job] = []

    @hydra.main(version_base="1.3", config_path=str(CONF), config_name=name)
    def collect(config: DictConfig) -> None:
        if OmegaConf.get_type(config) is not schema:
            raise ValueError(f"the config must start with `defaults: [{name}, _self_]`")
        jobs.append(Job(OmegaConf.to_object(config), list(HydraConfig.get().overrides.task)))

    if any(argument.lstrip("+").startswith("hydra/launcher=") for argument in sys.argv):
        raise ValueError("hydra/launcher can't be changed: choose where runs go with cluster=")
    # Hydra's parser takes -m only before or after all overrides.
    sys.argv[1:] = sorted(sys.argv[1:], key=lambda argument: argument not in ("-m", "--multirun"))
    sys.argv[1:] = map(with_quotes, sys.argv[1:])
    environment = os.environ.copy()
    # A multirun always saves its own config, so it is given a folder that is thrown away.
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(HYDRA_FULL_ERROR="1", PIPELINE_HYDRA_DIR=scratch)
        try:
            with _walltime_as_text():
                collect()
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise ValueError(_config_error(error, schema)) from None
        finally:
            os.environ.clear()
            os.environ.update(environment)
    return jobs


@contextmanager
def _walltime_as_text() -> Iterator[None]:
    """YAML reads 12:00:00 as 43200, which SLURM takes for minutes, as it rightly does a plain 30.

    Only the parser can tell the two apart, and OmegaConf lets no one choose its parser.
    """
    usual = SafeConstructor.flatten_mapping

    def flatten_mapping(self: SafeConstructor, node: MappingNode) -> None:
        usual(self, node)
        for key, value in node.value:
            if key.value == "walltime" and isinstance(value, ScalarNode) and ":" in value.value:
                value.tag = "tag:yaml.org,2002:str"

    SafeConstructor.flatten_mapping = flatten_mapping
    try:
        yield
    finally:
        SafeConstructor.flatten_mapping = usual


def _config_error(error: Exception, schema: type) -> str:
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
        return _unknown_setting(unknown[1], schema)
    for detailed in (cause, error):
        if isinstance(detailed, OmegaConfBaseException) and detailed.full_key:
            return f"{detailed.full_key}: {str(detailed).splitlines()[0]}"
    return text


def _unknown_setting(name: str, schema: type) -> str:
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
    names = [f"{group}.{key!s}" for key in inner] if isinstance(inner, DictConfig) else node.keys()
    return f"{name} is not a setting; the settings are {', '.join(map(str, names))}"


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Raise once. For ten seconds further signals are ignored, so that the last commit is made."""
    since = time.monotonic()

    def again(number: int, frame: FrameType | None) -> None:
        if time.monotonic() - since > 10:
            os._exit(128 + number)

    for handled in (signal.SIGINT, signal.SIGTERM):
        signal.signal(handled, again)
    if _deferred is None:
        raise Interrupted(number)
    _deferred.append(number)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A first Ctrl-C or SIGTERM within takes effect at the end."""
    global _deferred
    numbers = _deferred = []
    try:
        yield
    finally:
        _deferred = None
    if numbers:
        raise Interrupted(numbers[0])


def drop_output() -> None:
    """The reader, such as `head`, has had enough."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run_main(main: Callable[[], int], when_stopped: str = "") -> NoReturn:
    """Exit with the code of `main`. HYDRA_FULL_ERROR=1 keeps tracebacks."""
    for handled in (signal.SIGINT, signal.SIGTERM):
        signal.signal(handled, _interrupt)
    warnings.showwarning = warn
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        code = main()
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        print(f"Interrupted. {when_stopped}".strip(), file=sys.stderr)
        code = 128 + getattr(stop, "number", signal.SIGINT)
    except BrokenPipeError:
        drop_output()
        code = EXIT_FAILED
    except Exception as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        message = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, OSError):
            message += f". Mend that first. {when_stopped}"
        elif not isinstance(error, ValueError | TypeError | MemoryError):
            message = (
                f"{type(error).__name__}: {message}. That is a fault of this package; "
                f"HYDRA_FULL_ERROR=1 shows where. {when_stopped}"
            )
        print(f"error: {message}".strip(), file=sys.stderr)
        code = EXIT_BAD_INPUT
    sys.exit(code)
