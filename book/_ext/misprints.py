"""Under each display that an erratum touches, link to that erratum.

The errata say which displays these are, by linking to them. So the two directions cannot disagree.
"""

from collections import defaultdict
from functools import cache

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

ERRATA = "book/errata"


@cache
def errata_by_label(env: BuildEnvironment) -> dict[str, list[str]]:
    """For each label that an erratum links to, the anchors of all the errata that do."""
    found = defaultdict(list)
    for section in env.get_doctree(ERRATA).findall(nodes.section):
        anchors = [i for i in section["ids"] if i.startswith("errata-")]
        for link in section.findall(addnodes.pending_xref):
            found[link.get("reftargetid")] += anchors
    return {label: found[label] for label in found if label}


def link_to_errata(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for display in list(doctree.findall(nodes.math_block)):
        anchors = errata_by_label(app.env).get(display.get("label"))
        if not anchors:
            continue
        note = nodes.paragraph(classes=["errata-note"])
        for k, anchor in enumerate(anchors):
            name = nodes.Text(anchor.removeprefix("errata-").upper())
            note += nodes.Text(", " if k else "See the errata: ")
            note += make_refnode(app.builder, page, ERRATA, anchor, name)
        display.parent.insert(display.parent.index(display) + 1, note)


def setup(app: Sphinx) -> dict[str, bool]:
    # Before each display is set twice.
    app.connect("doctree-resolved", link_to_errata, priority=400)
    return {"parallel_read_safe": True}
