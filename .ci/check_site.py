"""Check a built site: ``python .ci/check_site.py _build/html``.

It lists broken links, anchors and images, figures without captions, anything loaded from the
network, and broken maths. Sphinx passes bad TeX through, so the formulas are rendered in headless
Chromium. There too it works the figures that have controls, on a small phone's screen.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
NO_NETWORK = "--host-resolver-rules=MAP * ~NOTFOUND"
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    NO_NETWORK,
    "--virtual-time-budget=15000",
    "--dump-dom",
)
VERBATIM = {"code", "pre", "textarea"}
LOADED_RELATIONS = {"stylesheet", "preload", "modulepreload", "icon"}
CSS_ADDRESS = re.compile(r"""(?:url\(\s*["']?|@import\s*["'])([^"')\s]+)""")
DOLLAR = re.compile(r".{0,30}\$(?!\d).{0,30}")  # a price is not maths


@dataclass
class Formula:
    text: str = ""
    is_rendered: bool = False
    error: str = ""


class Page(HTMLParser):
    """What a page defines, links to, loads and says."""

    def __init__(self, html: str):
        super().__init__()
        self.anchors = {"", "top"}
        self.links: list[str] = []
        self.loads: list[str] = []
        self.formulas: list[Formula] = []
        self.scripts: list[list[str]] = []  # the address and the code of each
        self.uncaptioned: list[str] = []
        self.has_controls = False
        self.prose = self.css = ""
        self._in_figure: list[str] = []  # the pictures that await a caption
        self._open: list[tuple[str, Formula | None]] = []
        self.feed(html)
        self.close()

    @property
    def _formula(self) -> Formula | None:
        return self._open[-1][1] if self._open else None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        self.anchors |= {given.get("id", ""), given.get("name", "") if tag == "a" else ""}
        self.css += given.get("style", "")
        if "href" in given:
            is_loaded = tag == "link" and LOADED_RELATIONS & set(given.get("rel", "").split())
            (self.loads if is_loaded else self.links).append(given["href"])
        if "src" in given:
            self.loads.append(given["src"])
        if tag == "script":
            self.scripts.append([given.get("src", ""), ""])
        self.has_controls |= tag == "ecf-figure"
        inside = {name for name, _ in self._open}
        if tag in ("img", "ecf-figure") and "article" in inside:
            pictures = self._in_figure if "figure" in inside else self.uncaptioned
            pictures.append(given.get("kind") or given.get("src", "")[:60])
        formula = self._formula
        if formula is None and "math" in given.get("class", "").split():
            self.formulas.append(formula := Formula())
        if formula:
            formula.is_rendered |= tag == "mjx-container"
            if given.get("mathcolor") == "red":
                formula.error = "unknown macro"
            if "data-mjx-error" in given or tag in ("merror", "mjx-merror"):
                formula.error = formula.error or f"MathJax error {given.get('data-mjx-error', '')}"
        self._open.append((tag, formula))

    def handle_endtag(self, tag: str) -> None:
        if tag == "figure":
            self.uncaptioned += self._in_figure
        if tag in ("figure", "figcaption"):
            self._in_figure = []
        if any(name == tag for name, _ in self._open):
            while self._open.pop()[0] != tag:  # such as <img>, which is never closed
                pass

    def handle_data(self, data: str) -> None:
        inside = {name for name, _ in self._open}
        if "script" in inside:
            self.scripts[-1][1] += data
        elif self._formula:
            self._formula.text += data
        elif "style" in inside:
            self.css += data
        elif not inside & VERBATIM:
            self.prose += data


def is_remote(address: str) -> bool:
    return bool(urlsplit(address).netloc)


def read_pages(site: Path) -> dict[Path, Page]:
    """The HTML files under _static are the theme's templates, not pages."""
    paths = [p for p in sorted(site.rglob("*.html")) if p.relative_to(site).parts[0] != "_static"]
    return {path: Page(path.read_text("utf-8")) for path in paths}


def network_faults(loads: list[str], css: str) -> list[str]:
    addresses = loads + CSS_ADDRESS.findall(css)
    return [f"loaded from the network: {a}" for a in addresses if is_remote(a)]


def page_faults(site: Path, path: Path, pages: dict[Path, Page]) -> Iterator[str]:
    page = pages[path]
    yield from network_faults(page.loads, page.css)
    for fault, addresses in [("broken link", page.links), ("missing file", page.loads)]:
        for address in addresses:
            parts = urlsplit(address)
            if parts.netloc or parts.scheme not in ("", "file"):
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            target = target / "index.html" if target.is_dir() else target
            if not (target.is_file() and target.is_relative_to(site)):
                yield f"{fault}: {address}"
            elif target in pages and unquote(parts.fragment) not in pages[target].anchors:
                yield f"broken anchor: {address}"
    yield from (f"figure without a caption: {name}" for name in page.uncaptioned)
    yield from (f"raw $ in prose: {text.strip()}" for text in DOLLAR.findall(page.prose))


def static_faults(site: Path) -> list[str]:
    """The faults that can be seen without a browser."""
    site = site.resolve()
    pages = read_pages(site)
    if not pages:
        return [f"{site}: no pages; build the book first"]
    found = [(path, fault) for path in pages for fault in page_faults(site, path, pages)]
    for path in sorted(site.rglob("*.css")):
        found += [(path, fault) for fault in network_faults([], path.read_text("utf-8", "replace"))]
    return [f"{path.relative_to(site)}: {fault}" for path, fault in found]


def find_browser() -> str | None:
    return next(filter(None, map(shutil.which, BROWSERS)), None)


def mathjax_setup(path: Path, page: Page) -> str:
    """The scripts with which a page loads and configures MathJax, at absolute addresses."""
    return "".join(
        f'<script src="{escape(urljoin(path.as_uri(), src))}"></script>'
        if src
        else f"<script>{code}</script>"
        for src, code in page.scripts
        if "mathjax" in (src + code).lower() and not is_remote(src)
    )


def render(browser: str, setup: str, formulas: list[str]) -> Page:
    body = "".join(f'<div class="math">{escape(tex)}</div>' for tex in formulas)
    # Chromium refuses to start its sandbox as root.
    as_root = ["--no-sandbox"] if os.name == "posix" and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "maths.html")
        path.write_text(f'<!doctype html><meta charset="utf-8">{body}{setup}', "utf-8")
        command = [browser, *FLAGS, *as_root, f"--user-data-dir={folder}/profile", path.as_uri()]
        run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=600)
    shown = Page(run.stdout)
    if run.returncode or len(shown.formulas) != len(formulas):
        sys.exit(f"the browser did not show the formulas: {run.stderr[-500:]}")
    return shown


def maths_faults(site: Path) -> list[str]:
    """Render each distinct formula once, in one page for each way of setting up MathJax."""
    site, browser = site.resolve(), find_browser()
    groups: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path, page in read_pages(site).items():
        setup = mathjax_setup(path, page)
        for formula in page.formulas:
            groups[setup][formula.text].append(path.relative_to(site))
    if browser is None:
        return ["the maths is unchecked: chromium is not on PATH"] if groups else []
    faults = []
    for setup, places in groups.items():
        shown = render(browser, setup, list(places))
        faults += [f"MathJax: {fault}" for fault in network_faults(shown.loads, shown.css)]
        for (tex, paths), formula in zip(places.items(), shown.formulas):
            if formula.error or not formula.is_rendered:
                fault = f"{formula.error or 'maths not rendered'}: {' '.join(tex.split())[:100]}"
                faults += [f"{path}: {fault}" for path in paths]
    return faults


def control_faults(site: Path) -> list[str]:
    site, browser = site.resolve(), find_browser()
    paths = [path for path, page in read_pages(site).items() if page.has_controls]
    if browser is None or not paths:
        return ["the figures are unchecked: chromium is not on PATH"] if paths else []
    from check_figures import figure_faults
    from contrast import contrast_faults
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=[NO_NETWORK])
        page = chromium.new_page(viewport={"width": 320, "height": 740}, reduced_motion="reduce")
        page.set_default_timeout(120_000)
        page.route("**/mathjax/**", lambda request: request.abort())  # slow, and checked above
        for path in paths:
            page.goto(path.as_uri())
            for figure in page.locator("ecf-figure").all():
                page.emulate_media(color_scheme="light")
                found = list(figure_faults(figure))
                page.emulate_media(color_scheme="dark")
                page.wait_for_selector("html[data-theme=dark]")
                found += [f"in the dark theme, {fault}" for fault in contrast_faults(figure)]
                faults += [f"{path.relative_to(site)}: {fault}" for fault in found]
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, help="the folder of built HTML")
    site = parser.parse_args().site
    faults = list(dict.fromkeys(static_faults(site) + maths_faults(site) + control_faults(site)))
    print(*faults, f"{len(faults)} faults in {site}", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
