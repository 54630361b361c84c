"""Open pages in JupyterLab, in a real browser: ``python .ci/check_lab.py book/*.{ipynb,md}``.

It lists broken mathematics, raw directives, dead references, figures without captions, and links
that do not land. Lab serves copies of the pages on the loopback address, and the browser can reach
nothing else. Only the figures with controls, a listing and a solution are run, so give it executed
notebooks to check their outputs too.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from check_figures import figure_faults
from check_site import DOLLAR, find_browser
from playwright.sync_api import Page, sync_playwright

BOOK = Path(__file__).resolve().parents[1] / "book"
SETTINGS = BOOK / "lab"
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PATIENCE = 180  # seconds
LINKS_TO_FOLLOW = 3
LINK_TO_CELL = re.compile(r"\(([\w-]+\.ipynb)#cell-id=([\w-]+)\)")

# How jupyterlab-myst marks a fault in a Markdown cell, and MathJax one in an output.
MARKS = ".text-yellow-600, .text-red-500, .text-red-600, mjx-merror, [mathcolor=red]"
RAW_MARKUP = re.compile(r".{0,30}(?:```|:::|\{[a-z:-]+\}`|^:(?:label|class):).{0,30}", re.M)

OPEN = """async ([path, withKernel]) => {
    for (const widget of [...jupyterapp.shell.widgets("main")]) widget.dispose();  // unsaved
    const kernelPreference = {name: "python3", shouldStart: withKernel, canStart: withKernel};
    const options = {path, kernelPreference};
    await (await jupyterapp.commands.execute("docmanager:open", options)).context.ready;
}"""
RUN = """async () => {
    const session = jupyterapp.shell.currentWidget.sessionContext;
    await session.ready;
    await jupyterapp.commands.execute("notebook:run-all-cells");
}"""
STOP = """async () => {
    const session = jupyterapp.shell.currentWidget.sessionContext;
    await session.ready;
    await session.shutdown();
}"""
IS_IN_VIEW = """id => {
    const cell = jupyterapp.shell.currentWidget.content.widgets?.find(c => c.model.id === id);
    const top = cell?.node.getBoundingClientRect().top;
    return top > 0 && top < innerHeight - 50;
}"""
COLOURS = """spans => new Set(spans.map(span => getComputedStyle(span).color)).size"""
IS_RENDERED = """count => {
    const shown = jupyterapp.shell.currentWidget.node;
    const cells = shown.querySelectorAll(":is(.jp-MarkdownCell, .jp-MarkdownViewer) .myst");
    const formulas = [...shown.querySelectorAll(".jp-RenderedLatex")];
    return cells.length >= count && formulas.every(f => f.querySelector("mjx-container"));
}"""
UNFOLD = """() => document.querySelectorAll(".jp-Document details").forEach(d => d.open = true)"""
MARKED = """selector => [...document.querySelectorAll(`.jp-Document :is(${selector})`)]
    .map(mark => `${mark.title ?? ""} ${(mark.closest("summary") ?? mark).textContent}`)"""
PROSE = """() => [...document.querySelectorAll(".jp-Document .myst")].map(cell => {
    const copy = cell.cloneNode(true);
    copy.querySelectorAll("code, pre, style, .katex").forEach(part => part.remove());
    return copy.textContent;
}).join("\\n")"""


def read_cells(notebook: Path) -> list[dict]:
    """A Markdown page is one cell."""
    text = notebook.read_text("utf-8")
    if notebook.suffix == ".md":
        return [{"cell_type": "markdown", "source": text}]
    return json.loads(text)["cells"]


def caption(cell: dict) -> str:
    return cell["metadata"].get("mystnb", {}).get("figure", {}).get("caption", "")


def caption_faults(notebook: Path) -> Iterator[str]:
    """Lab shows a caption only in a notebook that has imported typeset, as explore does."""
    cells = [cell for cell in read_cells(notebook) if cell["cell_type"] == "code"]
    code = "\n".join("".join(cell["source"]) for cell in cells)
    if any(map(caption, cells)) and not re.search(r"(from|import) (typeset|explore)", code):
        yield "its captions are not shown, since it does not import typeset"
    for cell in cells:
        kinds = [kind for output in cell["outputs"] for kind in output.get("data", ())]
        if any(kind.startswith("image/") for kind in kinds) and not caption(cell):
            yield f"figure without a caption: {''.join(cell['source'])[:60]!r}"


def figures_notebook(notebooks: Sequence[Path]) -> dict:
    """A notebook, not yet run, of the figures that have controls, each with its caption."""
    cells = [
        cell | {"id": call, "source": f"import explore\nexplore.{call}()", "outputs": []}
        for notebook in notebooks
        for cell in read_cells(notebook)
        for call in re.findall(r"^explore\.(\w+)\(\)", "".join(cell["source"]), re.M)
    ]
    return as_notebook(cells)


def solution_notebook() -> dict:
    """A listing, and a closed solution that has an output."""
    listing = "import typeset\ntypeset.show_source(typeset.table)"
    closed = {"jupyter": {"source_hidden": True}, "mystnb": {"code_prompt_show": "The solution"}}
    blank = {"cell_type": "code", "execution_count": None, "outputs": []}
    return as_notebook(
        [
            blank | {"id": "listing", "source": listing, "metadata": {}},
            blank | {"id": "solution", "source": "1111 * 1111", "metadata": closed},
        ]
    )


def as_notebook(cells: list[dict]) -> dict:
    return {"cells": cells, "metadata": {}, "nbformat": 4, "nbformat_minor": 5}


@contextmanager
def serve(notebooks: Sequence[Path]) -> Iterator[str]:
    """The address of a JupyterLab with copies of the notebooks, and none of the user's state."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        root, state, log = Path(folder, "book"), Path(folder, "state"), Path(folder, "log")
        root.mkdir()
        for notebook in notebooks:
            shutil.copy(notebook, root)
        (root / "figures.ipynb").write_text(json.dumps(figures_notebook(notebooks)))
        (root / "solution.ipynb").write_text(json.dumps(solution_notebook()))
        folders = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"]
        command = [
            *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"),
            *("--ip=127.0.0.1", "--port=0", f"--ServerApp.root_dir={root}"),
            f"--LabApp.app_settings_dir={SETTINGS}",
            "--LabApp.extension_manager=readonly",
            "--LabApp.expose_app_in_browser=True",
        ]
        with log.open("w") as errors:
            env = os.environ | dict.fromkeys(folders, str(state))
            env["PYTHONPATH"] = os.pathsep.join([str(BOOK), str(BOOK.parent)])
            server = subprocess.Popen(command, env=env, stderr=errors)
        try:
            deadline = time.monotonic() + PATIENCE
            # The server writes its port and token, and then a page that opens them.
            while not any(state.glob("jpserver-*-open.html")):
                if server.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"JupyterLab did not start: {log.read_text()[-1000:]}")
                time.sleep(0.2)
            found = json.loads(next(state.glob("jpserver-*.json")).read_text())
            yield f"{found['url']}lab?token={found['token']}"
        finally:
            server.kill()  # no kernel is left to stop, and its own shutdown can hang
            server.wait()


def show(page: Page, notebook: Path) -> None:
    page.evaluate(OPEN, [notebook.name, False])
    wait_for_prose(page, notebook)


def wait_for_prose(page: Page, notebook: Path) -> None:
    cells = read_cells(notebook)
    page.wait_for_function(IS_RENDERED, arg=sum(c["cell_type"] == "markdown" for c in cells))
    page.wait_for_timeout(500)  # references are resolved once every cell is in


def shown_faults(page: Page) -> Iterator[str]:
    page.evaluate(UNFOLD)
    yield from (" ".join(text.split())[:150] for text in page.evaluate(MARKED, MARKS))
    prose = page.evaluate(PROSE)
    yield from (f"raw $ in prose: {text.strip()}" for text in DOLLAR.findall(prose))
    yield from (f"raw directive: {text.strip()}" for text in RAW_MARKUP.findall(prose))


def control_faults(page: Page, count: int) -> Iterator[str]:
    page.evaluate(OPEN, ["figures.ipynb", True])
    page.evaluate(RUN)
    page.evaluate(STOP)
    for number in range(count):
        cell = page.locator(".jp-CodeCell").nth(number)
        if not cell.locator("ecf-figure").count():
            yield f"no figure was drawn: {cell.inner_text()[-300:]}"
            continue
        yield from figure_faults(cell.locator("ecf-figure"))
        if "Figure." not in cell.locator(".jp-OutputArea").inner_text():
            yield f"figure without a caption: {cell.locator('ecf-figure').get_attribute('kind')}"


def solution_faults(page: Page) -> Iterator[str]:
    page.evaluate(OPEN, ["solution.ipynb", True])
    page.evaluate(RUN)
    listing, solution = page.locator(".jp-CodeCell").all()
    if listing.locator(".jp-OutputArea pre span").evaluate_all(COLOURS) < 3:
        yield "a listing has no colour"
    if "1234321" in solution.inner_text():
        yield "a closed solution shows its answer after Run All"
    solution.locator(".jp-InputPlaceholder .jp-Placeholder-content").click()
    page.evaluate(RUN)
    page.evaluate(STOP)
    if "1234321" not in solution.inner_text():
        yield "an opened solution does not show its answer"


def landing_faults(page: Page, notebooks: Sequence[Path]) -> Iterator[str]:
    """Follow a few links, each to a place in another notebook."""
    by_name = {notebook.name: notebook for notebook in notebooks}
    links = {
        target: (source, label)
        for source in notebooks
        for target, label in LINK_TO_CELL.findall(source.read_text("utf-8"))
        if target != source.name and target in by_name
    }
    for target, (source, label) in list(links.items())[:LINKS_TO_FOLLOW]:
        show(page, source)
        page.evaluate(UNFOLD)
        page.locator(f'.jp-Document a[href$="#cell-id={label}"]').first.click()
        page.wait_for_selector(f'.lm-TabBar-tab.jp-mod-current:has-text("{target}")')
        wait_for_prose(page, by_name[target])
        if not page.evaluate(IS_IN_VIEW, label):
            yield f"{source.name}: the link to {label} does not land"
        page.evaluate(STOP)


def photograph(page: Page, folder: Path, name: str) -> None:
    panel = page.locator(".jp-WindowedPanel-outer, .jp-MarkdownViewer").first
    height, whole = panel.evaluate("panel => [panel.clientHeight, panel.scrollHeight]")
    for number, top in enumerate(range(0, whole, height), start=1):
        panel.evaluate("(panel, top) => panel.scrollTop = top", top)
        panel.screenshot(path=folder / f"{name}-lab-{number}.png")


def lab_faults(notebooks: Sequence[Path], screenshots: Path | None = None) -> list[str]:
    browser = find_browser()
    if browser is None:
        return ["the notebooks are unchecked: chromium is not on PATH"]
    faults = []
    with serve(notebooks) as address, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=[ONLY_LOOPBACK])
        page = chromium.new_page(viewport={"width": 1250, "height": 1600}, reduced_motion="reduce")
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(address)
        page.wait_for_selector(".jp-Launcher")
        for notebook in notebooks:
            show(page, notebook)
            if screenshots:
                photograph(page, screenshots, notebook.stem)
            found = [*shown_faults(page), *caption_faults(notebook)]
            faults += [f"{notebook.name}: {fault}" for fault in found]
        faults += [*landing_faults(page, notebooks), *solution_faults(page)]
        if count := len(figures_notebook(notebooks)["cells"]):
            faults += control_faults(page, count)
            if screenshots:
                photograph(page, screenshots, "figures")
    return list(dict.fromkeys(faults))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", type=Path, nargs="+")
    parser.add_argument("--screenshots", type=Path, help="a folder for pictures of each notebook")
    given = parser.parse_args()
    faults = lab_faults(given.notebooks, given.screenshots)
    print(*faults, f"{len(faults)} faults in {len(given.notebooks)} notebooks", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
