"""Show Binder, Colab and repository buttons only once the book has an address."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx


def switch_buttons(app: Sphinx, config: Any) -> None:
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
        options["launch_buttons"] = {
            "notebook_interface": "jupyterlab",
            "binderhub_url": "https://mybinder.org",
            "colab_url": "https://colab.research.google.com",
        }
    else:
        options["launch_buttons"] = {}


def add_colab_note(app: Sphinx, doctree: nodes.document) -> None:
    """Colab opens the notebook alone, so its reader must install the package."""
    address = app.config.html_theme_options.get("repository_url")
    if address and app.env.doc2path(app.env.docname).endswith(".ipynb"):
        line = nodes.literal(text=f"%pip install git+{address}")
        note = nodes.paragraph("", "On Colab, first run ", line)
        next(doctree.findall(nodes.section)).insert(1, nodes.tip("", note))


def drop_remote_thebe(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any
) -> None:
    """The theme's own Thebe would call outside servers. `make live` brings its own."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", switch_buttons)
    app.connect("doctree-read", add_colab_note)
    app.connect("html-page-context", drop_remote_thebe, priority=900)
    return {"parallel_read_safe": True}
