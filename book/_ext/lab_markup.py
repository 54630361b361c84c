"""Read on the site two forms that are written for JupyterLab's sake.

Lab lands in a notebook only at a cell's id. So a labelled section starts a cell with the label as
its id, and a link to it is ``primer.ipynb#cell-id=primer-validity``.

Lab shows a directive that it does not know as an error. So the API page has plain ``rst`` blocks,
which Lab shows as code.
"""

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def cell_ids_as_labels(app: Sphinx, doctree: nodes.document) -> None:
    for link in doctree.findall(addnodes.pending_xref):
        if link.get("reftargetid"):
            link["reftargetid"] = link["reftargetid"].removeprefix(
                "cell-id="
            )


def rst_as_directives(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("```rst\n", "```{eval-rst}\n")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", rst_as_directives)
    # Before the links extension reads the labels.
    app.connect("doctree-read", cell_ids_as_labels, priority=400)
    return {"parallel_read_safe": True}
