"""From ``FILE.py[:NAME]`` and ``--set NAME=VALUE`` to a model."""

from __future__ import annotations

import argparse
import ast
import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from devsio.errors import DevsioError, TimeError, UsageError, suggest
from devsio.model.coupled import not_a_model
from devsio.model.function import AtomicFunction
from devsio.model.ports import Model
from devsio.time.rational import Time

DEFAULT_NAME = "model"
_WORDS = {"true": True, "false": False, "null": None, "inf": float("inf")}


class LoadError(DevsioError):
    """The user's file raised its ``__cause__`` while it was imported or built its model."""


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``args.model`` and ``args.settings``, a list of (name, text)."""
    parser.add_argument(
        "model",
        metavar="FILE.py[:NAME]",
        help=f"a model, or a function that returns one (default NAME: {DEFAULT_NAME})",
    )
    parser.add_argument(
        "--set",
        dest="settings",
        metavar="NAME=VALUE",
        type=setting_argument,
        action="append",
        default=[],
        help="pass an argument to that function; may be repeated",
    )


def setting_argument(text: str) -> tuple[str, str]:
    """An argparse type for NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as rate=0.5")
    return name.strip(), value


def time_argument(text: str) -> Time:
    """An argparse type for an exact time that is not negative."""
    try:
        time = Time(text)
    except TimeError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if time < 0:
        raise argparse.ArgumentTypeError(f"{text} is before the start, at t=0")
    return time


def count_argument(text: str) -> int:
    """An argparse type for a whole number of at least 1."""
    if not text.isdecimal() or len(text) > 18 or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def parse_value(text: str) -> Any:
    """A Python literal, true, false, null or inf; anything else is the text itself."""
    if text in _WORDS:
        return _WORDS[text]
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text


def load_model(target: str, settings: Iterable[tuple[str, str]] = ()) -> Model:
    """Import the file and build the model."""
    return build(load_builder(target, settings))


def load_builder(target: str, settings: Iterable[tuple[str, str]] = ()) -> Callable[..., Any]:
    """The function that builds the model, with the settings bound. It takes further keywords."""
    return builder_in(load_module(split_target(target)[0]), target, settings)


def builder_in(
    module: types.ModuleType, target: str, settings: Iterable[tuple[str, str]] = ()
) -> Callable[..., Any]:
    """Like ``load_builder``, for a file that is loaded already."""
    file, name = split_target(target)
    name = name or _default_name(module, file)
    if not hasattr(module, name):
        raise UsageError(f"{file} has no {name!r}. {suggest(name, _candidates(module))}")
    found = getattr(module, name)
    if isinstance(found, Model):
        if list(settings):
            raise UsageError(
                f"{name} is a finished model, so --set cannot change it. "
                f"Write a function that takes the parameters and returns the model"
            )
        return functools.partial(_itself, found)
    if not callable(found) or inspect.iscoroutinefunction(found):
        raise not_a_model(found)
    arguments = {key: parse_setting(found, key, text) for key, text in settings}
    return functools.partial(found, **arguments) if arguments else found


def build(builder: Callable[..., Any]) -> Model:
    """Call what ``load_builder`` gave, and check that a model comes out."""
    for name, parameter in _parameters(builder).items():
        variable = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if parameter.default is parameter.empty and not variable:
            raise UsageError(f"the model needs a value for {name!r}: add --set {name}=VALUE")
    try:
        model = builder()
    except Exception as error:
        raise LoadError(f"the model could not be built: {_summary(error)}") from error
    if not isinstance(model, Model):
        raise not_a_model(model)
    return model


def parse_setting(builder: Callable[..., Any], name: str, text: str) -> Any:
    """The value of ``text`` for that parameter, guided by its annotation or its default."""
    parameters = _parameters(builder)
    if name not in parameters:
        if any(other.kind is other.VAR_KEYWORD for other in parameters.values()):
            return parse_value(text)
        raise UsageError(f"the model has no parameter {name!r}. {suggest(name, parameters)}")
    parameter = parameters[name]
    declared = parameter.annotation
    if declared is parameter.empty:
        declared = type(parameter.default)
    kind = str(getattr(declared, "__name__", declared)).rpartition(".")[2]
    value = parse_value(text)
    if kind == "str" and not isinstance(value, str):
        return text
    if kind == "bool" and not isinstance(value, int):  # the text "no" would count as true
        raise UsageError(f"{name} is true or false, not {text!r}")
    if kind == "Time" or (kind in ("int", "float") and isinstance(value, str | tuple)):
        try:
            time = Time(text)  # such as 250ms or 1/3
        except TimeError:
            if kind != "Time" and parameter.annotation is parameter.empty and "," not in text:
                return value  # a default says little about what else is welcome
            example = "a time, such as 1.5 or 250ms" if kind == "Time" else "a number"
            raise UsageError(f"{name} takes {example}, not {text!r}") from None
        value = time if kind == "Time" else float(time)
    if kind == "int" and isinstance(value, float) and value.is_integer():
        return int(value)  # such as 1e6
    if kind == "int" and isinstance(value, float) and parameter.annotation is not parameter.empty:
        raise UsageError(f"{name} takes a whole number, not {text!r}")
    return value


def split_target(target: str) -> tuple[str, str]:
    """FILE and NAME, which may be empty. A drive letter's colon is part of the file."""
    file, colon, name = target.rpartition(":")
    return (file, name) if colon and (name.isidentifier() or not name) else (target, "")


def load_module(file: str) -> types.ModuleType:
    """Run the file as Python would, but not as ``__main__``. It can import its neighbours."""
    path = Path(file)
    if not path.is_file():
        nearby = [str(other) for other in sorted(path.parent.glob("*.py"))]
        hint = f" {suggest(file, nearby)}" if nearby else ""
        raise UsageError(f"there is no file {file}.{hint}")
    source, path = path.read_bytes(), path.absolute()
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    # Under its own name a worker process can import it. If that is taken, as by queue.py, it is
    # left out of sys.modules, and so gets pickled by value.
    holder = getattr(sys.modules.get(path.stem), "__file__", None)
    free = path.stem not in sys.stdlib_module_names and path.stem.isidentifier()
    free &= path.suffix == ".py" and (path.stem not in sys.modules or holder == str(path))
    module = types.ModuleType(path.stem if free else "__devsio_model__")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        free = False
        raise LoadError(f"{file} could not be loaded: {_summary(error)}") from error
    finally:
        if not free:
            sys.modules.pop(module.__name__, None)
    return module


def _default_name(module: types.ModuleType, file: str) -> str:
    if hasattr(module, DEFAULT_NAME):
        return DEFAULT_NAME
    names = _candidates(module)
    networks = [name for name in names if not _is_atomic(getattr(module, name))]
    if len(networks or names) == 1:
        return (networks or names)[0]
    names = names or [name for name, it in vars(module).items() if _is_own_function(it, module)]
    choices = f"name one, as in {file}:{(networks or names)[-1]}" if names else "add one"
    listed = f" It has {', '.join(names[:12])}." if names else ""
    raise UsageError(
        f"{file} has no function {DEFAULT_NAME}() that returns a model: {choices}.{listed}"
    )


def _candidates(module: types.ModuleType) -> list[str]:
    """The names in the file that look like models, or like makers of one."""

    def is_likely(thing: Any) -> bool:
        if isinstance(thing, Model):
            return True
        if getattr(thing, "__module__", None) != module.__name__:
            return False
        if inspect.isfunction(thing):
            returns = str(thing.__annotations__.get("return"))
            return (
                "Coupled" in thing.__code__.co_names or "Coupled" in returns or "Model" in returns
            )
        return _is_atomic(thing)

    return [name for name, thing in vars(module).items() if name[0] != "_" and is_likely(thing)]


def _is_own_function(thing: Any, module: types.ModuleType) -> bool:
    plain = inspect.isfunction(thing) and not inspect.iscoroutinefunction(thing)
    return plain and thing.__module__ == module.__name__ and thing.__name__ != "main"


def _is_atomic(thing: Any) -> bool:
    return isinstance(thing, AtomicFunction) or (
        inspect.isclass(thing) and issubclass(thing, Model)
    )


def _parameters(builder: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(builder).parameters
    except ValueError:  # a built-in that does not tell
        return {}


def _itself(model: Model) -> Model:
    return model


def _summary(error: Exception) -> str:
    return str(error) if isinstance(error, DevsioError) else f"{type(error).__name__}: {error}"
