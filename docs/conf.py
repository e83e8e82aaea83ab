"""Sphinx settings: sphinx-build -W docs build/html"""

import inspect
import re
import sys

import capturerecap
from capturerecap.base.model import PopulationModel

project = "capturerecap"
release = capturerecap.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"capturerecap {release}"
html_show_copyright = False
templates_path = ["_templates"]
autodoc_typehints = "none"
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
napoleon_use_ivar = True

# The members of a model, a table or a linkage that are public. The rest serve the package itself.
_PUBLIC = {
    PopulationModel: "fit from_formula select loglike score hessian exog",
    capturerecap.Table: "from_margins from_sets to_frame describe strata factors observed",
    capturerecap.Linkage: "from_audit correct",
    capturerecap.Design: "",
}
# Results inherit these from statsmodels, and they work.
_FROM_STATSMODELS = {"save", "load"}


def _is_hidden(app, what, name, member, skip, options):
    """Show inherited members, but not pandas' or statsmodels', nor those that only refuse."""
    owner = app.env.temp_data.get("autodoc:class")
    if skip or not owner:
        return skip
    cls = getattr(sys.modules[app.env.temp_data["autodoc:module"]], owner)
    for base, names in _PUBLIC.items():
        if issubclass(cls, base):
            return name not in names.split()
    defining = next((base for base in cls.__mro__ if name in vars(base)), object)
    is_ours = defining.__module__.startswith("capturerecap") or name in _FROM_STATSMODELS
    return not is_ours or name == "of" or (inspect.getdoc(member) or "").startswith("Not available")


def _link_by_short_name(app, env, node, content):
    """Link a name in a docstring, such as `tabulate`, to the one public object that has it."""
    domain = env.get_domain("py")
    if node.get("refdomain") != "py":
        return None
    found = [
        name
        for name, entry in domain.objects.items()
        if name.endswith(f".{node['reftarget']}") and not entry.aliased
    ]
    general = [name for name in found if ".PopulationResults." in name]
    found = general or [name for name in found if name.count(".") == 1] or found
    if len(found) != 1:
        return None
    return domain.resolve_xref(env, node["refdoc"], app.builder, "obj", found[0], node, content)


def _keep_colons(app, what, name, member, options, lines):
    """Keep napoleon from taking what comes before a colon for the type of a property."""
    if what in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(": ", " \N{EM DASH} ", 1)


def _keep_names_together(app, what, name, member, options, lines):
    """Keep Sphinx from taking the first of two attributes on one line for the second's type."""
    for number, line in enumerate(lines):
        field = re.match(r":(ivar|vartype) [\w, ]+:", line)
        if field:
            lines[number] = field[0].replace(", ", ",") + line[field.end() :]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_colons, priority=0)
    app.connect("autodoc-process-docstring", _keep_names_together, priority=900)
    app.connect("autodoc-skip-member", _is_hidden)
    app.connect("missing-reference", _link_by_short_name)
