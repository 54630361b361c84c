"""Give the search each page's sentences, and the words by which a newcomer would look for a page.

Sphinx cuts an excerpt from a page's raw text, which it cannot even fetch when the site is read from
a disk. So the sentences are written to a script, from which _static/search.js chooses.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from myst_nb.sphinx_ import HideCodeCellNode
from sphinx import addnodes
from sphinx.application import Sphinx

# A search for one of these puts its pages first, whether or not the page uses the word.
KEYWORDS = {
    "book/index": "install, installation, pip, setup, download",
    "book/primer": "introduction, tutorial, central limit theorem, CLT, "
    "cumulant, skewness, kurtosis",
    "book/series": "percentile, critical value",
    "book/errata": "misprint, typo, mistake, erratum, corrigendum",
    "book/quick-start": "getting started, usage, confidence interval",
    "book/intervals": "confidence interval, CI, error bar, "
    "margin of error, p-value, hypothesis test, t-test, significance",
    "book/tables": "pandas, polars, dataframe, groupby, CSV",
    "book/regression": "OLS, linear model, logit",
    "book/ranks": "Wilcoxon, nonparametric test, U-statistic",
    "book/jump": "change point, changepoint, structural break",
    "book/speed": "performance, timing, slow, fast",
    "book/notation": "glossary, citation, BibTeX",
    "book/limits": "limitations, caveats, known problems, bug",
    "book/bibliography": "references, literature",
}

# A formula is one token, since a full stop inside it ends nothing.
SENTENCE = re.compile(
    r"""(?:\\\(.*?\\\)|.)+?(?:[.?!][)"”]?(?=\s+(?![a-z\d]))|$)"""
)
UNQUOTED = (HideCodeCellNode, addnodes.desc, nodes.thead)
UNQUOTED_CLASSES = {"dropdown", "errata-note", "toctree-wrapper"}


def text_of(node: nodes.Node) -> str:
    r"""Plain text on one line, with each formula between \( and \)."""
    if isinstance(node, nodes.Text):
        return re.sub(r"\s+", " ", node.astext())
    text = "".join(map(text_of, node.children))
    return rf"\({text}\)" if isinstance(node, nodes.math) else text


def sentences_of(paragraph: nodes.Node) -> list[str]:
    """An ellipsis ends one that runs on into a display or a list."""
    found = map(str.strip, SENTENCE.findall(text_of(paragraph)))
    return [
        re.sub(r"""(?<![.?!])(?<![.?!][)"”])$""", " …", s) for s in found
    ]


def is_section(node: nodes.Node) -> bool:
    """The body of a theorem or an exercise is a section too, but has no title."""
    return isinstance(node, nodes.section) and any(
        isinstance(child, nodes.title) for child in node.children
    )


def is_reference(node: nodes.Node) -> bool:
    return isinstance(node, nodes.paragraph) and any(
        anchor.startswith("ref-") for anchor in node["ids"]
    )


def is_quoted(node: nodes.Node) -> bool:
    """Neither folded away nor a table of results, nor a passage of its own."""
    if not isinstance(node, nodes.Element) or isinstance(node, UNQUOTED):
        return False
    if isinstance(node, nodes.table):
        return "cell_output" not in node.parent["classes"]
    is_folded = UNQUOTED_CLASSES & set(node["classes"])
    return not (is_folded or is_section(node) or is_reference(node))


def own_sentences(node: nodes.Element) -> Iterator[str]:
    for child in filter(is_quoted, node.children):
        if isinstance(child, nodes.paragraph | nodes.caption):
            yield from sentences_of(child)
        elif isinstance(child, nodes.row):
            first, *others = map(text_of, child.children)
            yield f"{first}: {'; '.join(filter(None, others))}"
        else:
            yield from own_sentences(child)


def passages_of(doctree: nodes.document) -> Iterator[dict]:
    """Each section, each entry of the API and each work in the bibliography."""
    for node in doctree.findall(nodes.Element):
        if is_section(node):
            anchor, heading = node["ids"][0], text_of(node[0])
            sentences = list(own_sentences(node))
        elif isinstance(node, addnodes.desc) and node[0]["ids"]:
            anchor = heading = node[0]["ids"][0]
            sentences = list(own_sentences(node))
        elif is_reference(node):
            anchor, sentences = node["ids"][0], [text_of(node)]
            heading = sentences[0].partition(")")[0] + ")"
        else:
            continue
        yield {"anchor": anchor, "heading": heading, "sentences": sentences}


def record_of(app: Sphinx, page: str) -> Path:
    """Each page has a file, so that a build of a few pages keeps the others."""
    return Path(app.doctreedir, f"{page}.passages.json")


def record_page(app: Sphinx, doctree: nodes.document, page: str) -> None:
    keywords = KEYWORDS[page].split(", ") if page in KEYWORDS else []
    record = {"keywords": keywords, "passages": list(passages_of(doctree))}
    record_of(app, page).write_text(json.dumps(record), "utf-8")
    if keywords:  # Sphinx indexes these, a word at a time
        words = ",".join(re.findall(r"\w+", KEYWORDS[page]))
        doctree += nodes.meta(name="keywords", content=words)


def write_script(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    if unknown := KEYWORDS.keys() - app.env.found_docs:
        raise ValueError(f"KEYWORDS names no page of the book: {unknown}")
    pages = {
        page: json.loads(record_of(app, page).read_text("utf-8"))
        for page in sorted(app.env.found_docs)
    }
    script = Path(app.outdir, "_static", "passages.js")
    script.write_text(f"const PAGES = {json.dumps(pages)};\n", "utf-8")


def equip_search_page(app: Sphinx, page: str, *_: object) -> None:
    if page == "search":
        app.env.get_domain("math").data["has_equations"][page] = True
        # Deferred, so that they run after Sphinx's own.
        for name in ("passages.js", "search.js"):
            app.add_js_file(name, loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", record_page)
    app.connect("html-page-context", equip_search_page, priority=400)
    app.connect("build-finished", write_script)
    return {"parallel_read_safe": True}
