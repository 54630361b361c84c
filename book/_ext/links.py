"""Let one form of link work both on the site and in JupyterLab.

JupyterLab can follow only a link to a file, such as ``api.md#ecf.infer``. Sphinx would look for a
heading of that name, so this extension hands it the part after the ``#`` as a label, a display or
a Python name. A target that does not exist fails the build.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode

BACK_LINK = re.compile(r'<a class="viewcode-back".*?</a>\n?')


def use_labels(app: Sphinx, doctree: nodes.document) -> None:
    for link in doctree.findall(addnodes.pending_xref):
        if link["reftype"] == "myst" and link.get("reftargetid"):
            link["refdomain"], link["reftarget"] = None, link["reftargetid"]


class LinksToDisplays(SphinxPostTransform):
    """A link to a display keeps its words, where Sphinx would put the display's number."""

    default_priority = 5  # before MyST's own

    def run(self, **_: object) -> None:
        displays = self.env.get_domain("math").equations
        for link in list(self.document.findall(addnodes.pending_xref)):
            label = link.get("reftargetid")
            if label in displays:
                page, _number = displays[label]
                anchor = nodes.make_id(f"equation-{label}")
                here = self.app.builder, self.env.docname
                link.replace_self(
                    make_refnode(*here, page, anchor, link.children)
                )


def drop_links_from_source(
    app: Sphinx, page: str, template: str, context: dict, doctree: object
) -> None:
    """Sphinx assumes that a module's names share one public prefix. Ours do not."""
    if page.startswith("_modules/"):
        context["body"] = BACK_LINK.sub("", context["body"])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", use_labels)
    app.add_post_transform(LinksToDisplays)
    app.connect("html-page-context", drop_links_from_source)
    return {"parallel_read_safe": True}
