"""The public interface as plain data: names, signatures, fields, columns and flags."""

import contextlib
import dataclasses
import importlib
import inspect
import io
from unittest import mock

import click

import gpumc

MODULES = ("gpumc", "gpumc.allocation", "gpumc.datasets")


def parameters(function):
    """Return each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else _shown(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _shown(value):
    return getattr(value, "__name__", None) or repr(value)


def _class(kind):
    fields = getattr(kind, "_fields", ())
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    members = {
        name: parameters(member) if inspect.isfunction(member) else None
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
    }
    found = {"fields": [name for name in fields if name[0] != "_"], "members": members}
    if issubclass(kind, BaseException):
        return {"bases": [base.__name__ for base in kind.__mro__], "fields": [], "members": {}}
    return found | {"parameters": parameters(kind)}


def names():
    """Describe everything that the public modules export."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
                found[title] = _class(value)
            else:
                found[title] = {"parameters": parameters(value)} if callable(value) else {}
    return found


def columns(folder):
    """Return the columns of every table."""
    pvalues = [at / 12 for at in range(12)]
    result = gpumc.run(gpumc.BernoulliSampler(pvalues), "quick", max_samples=240_000, rng=0)
    study = gpumc.simulate(pvalues, "naive", replicates=2, rng=0)
    result.save(folder / "table.csv")
    return {
        "Result.save": (folder / "table.csv").read_text("utf-8-sig").splitlines()[0].split(","),
        "Result.to_frame": list(result.to_frame().reset_index()),
        "Result.history": list(result.history.dtype.names),
        "Study.to_frame": list(study.to_frame().reset_index()),
        "Study.summary": list(study.summary()),
    }


def _command(*words):
    """Return the command whose help `gpumc WORDS --help` shows."""
    from gpumc.cli import main

    with (
        mock.patch.object(click.Command, "get_help", autospec=True, return_value="") as asked,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main([*words, "--help"])
    return asked.call_args.args[0]


def flags(*words):
    """Describe a command's flags by each spelling, and its arguments by their place."""
    found = {}
    for place, parameter in enumerate(_command(*words).params):
        about = parameter.to_info_dict()
        kept = {key: about.get(key) for key in ("nargs", "required", "is_flag", "default")}
        kept["choices"] = list(about["type"].get("choices", ()))
        is_option = isinstance(parameter, click.Option)
        for spelling in (*parameter.opts, *parameter.secondary_opts) if is_option else [place]:
            found[str(spelling)] = kept
    return found
