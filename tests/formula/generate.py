"""Write the typed formula functions from the models' classes: python -m tests.formula.generate"""

import ast
import inspect
import sys
import textwrap
from pathlib import Path

import capturerecap as cr
from capturerecap.base.registry import all_models
from capturerecap.formula.wrapping import AS_IN_TABULATE, parameter_entries

FOLDER = Path(cr.__file__).parent / "formula"
GENERATED = "# Written by python -m tests.formula.generate. Change the models' classes instead."

MODELS = all_models()
# Constructors' arguments that have defaults but are data, which a formula takes from the frame.
DATA_ARGUMENTS = {"first_only", "second_only"}

API = '''"""A function for each model, which takes a formula and a DataFrame.

Each calls the ``from_formula`` of a model's class: ``bbm`` calls that of `capturerecap.BBM`.
"""

{generated}

import typing as _typing

from capturerecap.formula import wrapping as _wrapping
from capturerecap.formula.functions import (
{imported})

__all__ = [
{exported}]

# A type checker that saw __getattr__ would accept any misspelt name.
if not _typing.TYPE_CHECKING:
    __getattr__, __dir__ = _wrapping.registered_later, _wrapping.model_names
'''

NAMES = '''"""The names of the package's models, which can be read without importing them."""

{generated}

MODEL_NAMES = (
{names})
'''


def _definition(function):
    """A function's syntax tree, and the module in which its annotations are read."""
    function = inspect.unwrap(function)
    tree = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    return tree, sys.modules[function.__module__]


def _home(name, module):
    """The module from which `module` imports a name, or that module itself."""
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return node.module
    return module.__name__


def _arguments(function, imports):
    """The source of each argument that has a default, by name."""
    tree, module = _definition(function)
    positional = tree.args.args[len(tree.args.args) - len(tree.args.defaults) :]
    defaults, found = tree.args.defaults + tree.args.kw_defaults, {}
    for argument, default in zip(positional + tree.args.kwonlyargs, defaults, strict=True):
        if argument.arg in DATA_ARGUMENTS:
            continue
        for node in (*ast.walk(argument.annotation), *ast.walk(default)):
            if isinstance(node, ast.Name) and node.id in vars(module):
                imports.setdefault(_home(node.id, module), set()).add(node.id)
        source = f"{ast.unparse(argument)} = {ast.unparse(default)}"
        found[argument.arg] = source.replace("'", '"')
    return found


def _example(function, model):
    """The last example of a model's docstring."""
    example = inspect.getdoc(model).partition("Examples\n--------\n")[2].split("\n\n")[-1]
    if f"crf.{function}(" not in example:
        raise SystemExit(
            f"End the docstring of {model.__name__} with an example of crf.{function}."
        )
    return example


def _docstring(function, model, names):
    own = parameter_entries(model.from_formula.__doc__)
    entries = {name: entry for name, entry in own.items() if "\n    As in " not in entry}
    entries = parameter_entries(model.__doc__) | entries
    has_own = [name for name in names if "\n" in entries.get(name, "")]
    others = textwrap.wrap(", ".join(name for name in names if name not in has_own), 96)
    shared = "\n".join(f"{line.rstrip(',')}\n    {AS_IN_TABULATE}" for line in others)
    described = [entries["formula"], *dict.fromkeys(entries[name] for name in has_own)]
    described.insert(len(described) if "data" in has_own else 1, shared)
    summary = inspect.getdoc(model).partition("\n")[0]
    lines = [summary, "", "Parameters", "----------", *described, "", "Returns", "-------"]
    lines += [model.__name__, f"    Call its ``fit``. `capturerecap.{model.__name__}` says more."]
    lines += ["", "Examples", "--------", _example(function, model)]
    return textwrap.indent('"""' + "\n".join(lines) + '\n"""', "    ")


def _function(name, model, imports):
    arguments = _arguments(model.from_formula, imports) | _arguments(model.__init__, imports)
    imports.setdefault(model.__module__, set()).add(model.__name__)
    signature = ["formula: str", "data: Data", arguments["subset"], "*"]
    signature += [source for keyword, source in arguments.items() if keyword != "subset"]
    return (
        f"@formula_function\ndef {name}(\n"
        + "".join(f"    {line},\n" for line in signature)
        + f") -> {model.__name__}:\n{_docstring(name, model, ['data', *arguments])}\n"
        + f"    return {model.__name__}.from_formula(**locals())\n"
    )


def _import(module, names):
    line = f"from {module} import {', '.join(sorted(names))}"
    if len(line) <= 100:
        return line
    return f"from {module} import (\n" + "".join(f"    {name},\n" for name in sorted(names)) + ")"


def sources():
    """The text of each generated file."""
    imports = {
        "capturerecap.data.arguments": {"Data"},
        "capturerecap.formula.wrapping": {"formula_function"},
    }
    functions = [_function(name, MODELS[name], imports) for name in sorted(MODELS)]
    lines = [_import(module, names) for module, names in sorted(imports.items())]
    ours = [line for line in lines if line.startswith("from capturerecap")]
    standard = [line for line in lines if line not in ours]
    heading = ['"""The functions of `capturerecap.formula.api`."""', GENERATED]
    heading += ["\n".join(standard), "\n".join(ours) + "\n"]
    return {
        FOLDER / "functions.py": "\n\n".join([*heading, *functions]),
        FOLDER / "names.py": NAMES.format(
            generated=GENERATED, names="".join(f'    "{name}",\n' for name in sorted(MODELS))
        ),
        FOLDER / "api.py": API.format(
            generated=GENERATED,
            imported="".join(f"    {name},\n" for name in sorted(MODELS)),
            exported="".join(f'    "{name}",\n' for name in sorted(MODELS)),
        ),
    }


if __name__ == "__main__":
    for path, text in sources().items():
        path.write_text(text, "utf-8")
