"""Offer the whole book as one archive, in place of the theme's download of a page's source.

A notebook alone would not run: it needs the package, the helpers beside it, and stored tables.
"""

from collections.abc import Iterator
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sphinx.application import Sphinx

NAME = "ecf-book"
INSTRUCTIONS = "book/lab/START.txt"
CONTENTS = [
    "README.md",
    "pyproject.toml",
    "ecf/**/*",
    "book/**/*",
    "benchmarks/**/*",
    "tests/reference/*",
]


def files(root: Path) -> Iterator[Path]:
    """The contents, without caches and checkpoints."""
    for pattern in CONTENTS:
        for path in sorted(root.glob(pattern)):
            folders = path.relative_to(root).parts
            is_litter = any(
                name.startswith((".", "__pycache__")) for name in folders
            )
            if path.is_file() and not is_litter:
                yield path


def pack(root: Path, site: Path) -> None:
    options = {"compression": ZIP_DEFLATED, "strict_timestamps": False}
    with ZipFile(site / f"{NAME}.zip", "w", **options) as archive:
        archive.write(root / INSTRUCTIONS, f"{NAME}/START.txt")
        for path in files(root):
            archive.write(path, NAME / path.relative_to(root))


def write_archive(app: Sphinx, failure: Exception | None) -> None:
    if app.builder.format == "html" and not failure:
        pack(Path(app.srcdir), Path(app.outdir))


def offer_archive(
    app: Sphinx, page: str, template: str, context: dict, doctree: object
) -> None:
    button = {
        "type": "link",
        "url": context["pathto"](f"{NAME}.zip", 1),
        "text": "Notebooks (.zip)",
        "tooltip": "Every chapter, and the package",
        "icon": "fas fa-file-zipper",
        "label": "download-archive-button",
    }
    for group in context.get("header_buttons", ()):
        if group.get("label") == "download-buttons":
            others = [b for b in group["buttons"] if b["type"] != "link"]
            group["buttons"] = [button, *others]
            group["tooltip"] = "Download"


def setup(app: Sphinx) -> dict[str, bool]:
    # The theme adds its buttons at priority 501.
    app.connect("html-page-context", offer_archive, priority=502)
    app.connect("build-finished", write_archive)
    return {"parallel_read_safe": True}
