"""Lists the public interface, a name a line, as released.txt holds it."""

import inspect
import pkgutil
from importlib import import_module

import typer
from pydantic import BaseModel

import tracefit
import tracefit.schema
from tracefit.api.results import Result
from tracefit.cli.app import build_app
from tracefit.schema.values import Document


def options():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield from (f"tracefit {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")
        yield f"tracefit {name}"


def calls(name, member):
    yield name
    if inspect.isfunction(member):
        for place, each in enumerate(inspect.signature(member).parameters.values()):
            if each.name != "self":
                yield f"{name}({each.name})" if each.kind is each.KEYWORD_ONLY else f"{name}({each.name} at {place})"


def descendants(base):
    return [each for child in base.__subclasses__() for each in (child, *descendants(child))]


def public_names():
    names = set(options())
    for name in tracefit.__all__:
        names.update(calls(f"tracefit.{name}", getattr(tracefit, name)))
    for result in descendants(Result):
        for name, member in inspect.getmembers(result):
            if name[0] != "_" and name not in dir(BaseModel) and name != "changed":
                names.update(calls(f"{result.__name__}.{name}", member))
    for module in pkgutil.iter_modules(tracefit.schema.__path__, "tracefit.schema."):
        import_module(module.name)
    for document in descendants(Document):
        if document.__module__.startswith("tracefit.schema."):
            names.update(f"{document.__name__}[{key}]" for key in document.model_fields)
    return names


if __name__ == "__main__":
    print(*sorted(public_names()), sep="\n")
