"""Use the built book as a reader would: ``python .ci/check_reading.py _build/html``.

In headless Chromium, on a phone's screen, it searches, copies code, opens solutions, follows the
errata and prints. The pages are read from the disk, and the browser can reach nothing else.
"""

from __future__ import annotations

import argparse
import doctest
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from check_site import NO_NETWORK, find_browser
from contrast import MEASURE, contrast_faults, faintest
from playwright.sync_api import Page, sync_playwright

# A query, a page that must be among the first three found, and words that its excerpt must hold.
SEARCHES = [
    ("heteroscedastic", "notation", "unequal variances"),
    ("bootstrap", "primer", "bootstrap"),
    ("Cornish-Fisher", "primer", "Cornish-Fisher"),
    ("misprint", "errata", "misprint"),
    ("typo", "errata", "errors"),
    ("1983", "verification", "1983"),
    ("Withers 1983", "bibliography", "Annals of Statistics 11"),
    ("p-value", "intervals", "p-value"),
    ("confidence interval", "quick-start", "confidence interval"),
    ("how do I install", "index", "install"),
    ("infer", "api", "interval"),
]
SENTENCE = re.compile(r"""(\S+ ){4,}\S+[.?!][)"”]?""")
RAW_TEX = re.compile(r"\\[a-zA-Z(\[]")

RESULTS = """() => [...document.querySelectorAll("ul.search li")].map(item => ({
    address: item.querySelector("a").getAttribute("href"),
    title: item.querySelector("a").innerText,
    excerpt: item.querySelector(".context")?.innerText.replace(/\\s+/g, " ") ?? "",
}))"""
COPIED = """() => [...document.querySelectorAll(".highlight:has(.gp)")].map(block => {
    let copied = null;
    addEventListener("copy", event => copied = event.target.value, {once: true});
    block.querySelector(".copybtn").click();
    return [block.querySelector("pre").textContent, copied];
})"""
OPEN_SOLUTIONS = """() => [...document.querySelectorAll(".solution")]
    .map(solution => !solution.classList.contains("toggle-hidden"))"""
FORMULAS = """() => [...document.querySelectorAll("div.math")]
    .filter(display => display.clientWidth).map(display => {
        const formula = display.querySelector("mjx-container");
        const sign = getComputedStyle(display, "::after").content;
        return [formula.scrollWidth > formula.clientWidth + 2, sign.includes("scroll")];
    })"""
TOUCHED = """() => [...document.querySelectorAll("span[id^=errata-]")]
    .filter(label => /^errata-[en]\\d+$/.test(label.id)).map(label => [
        label.id,
        [...label.closest("section").querySelectorAll("a[href*='.html#equation-']")]
            .map(link => link.getAttribute("href")),
    ])"""
LINKS_BELOW = """id => [...document.querySelectorAll(`#${id} + p a`)]
    .map(link => link.getAttribute("href"))"""


def search_faults(page: Page, site: str) -> Iterator[str]:
    for query, chapter, words in SEARCHES:
        page.goto(f"{site}/search.html?q={quote(query)}")
        page.locator(".search-summary", has_text=re.compile("finished|did not")).wait_for()
        results = page.evaluate(RESULTS)
        wanted = [r["excerpt"] for r in results[:3] if f"book/{chapter}.html" in r["address"]]
        if not wanted:
            yield f"'{query}' does not find {chapter}"
        elif words.lower() not in wanted[0].lower():
            yield f"'{query}' quotes {chapter} without '{words}': {wanted[0][:60]!r}"
        if results and not SENTENCE.fullmatch(results[0]["excerpt"]):
            yield f"'{query}' first quotes no sentence: {results[0]['excerpt'][:60]!r}"
        for result in results:
            if RAW_TEX.search(result["title"] + result["excerpt"]):
                yield f"'{query}' shows raw TeX from {result['address']}"


def typed(shown: str) -> list[str]:
    """The lines that one would type, of a Python session or a shell's."""
    examples = doctest.DocTestParser().get_examples(shown)
    lines = "".join(example.source for example in examples).splitlines()
    return lines or re.findall(r"^\$ (.*)", shown, re.M)


def copy_faults(page: Page, site: str) -> Iterator[str]:
    for chapter in ("verification", "api"):
        page.goto(f"{site}/book/{chapter}.html")
        page.wait_for_selector(".copybtn", state="attached")
        blocks = page.evaluate(COPIED)
        if not blocks:
            yield f"{chapter} has no session to copy"
        for shown, copied in blocks:
            lines = (copied or "").splitlines()
            if [*filter(str.strip, lines)] != [*filter(str.strip, typed(shown))]:
                yield f"the copy button in {chapter} gives {(copied or '')[:40]!r}"


def solution_faults(page: Page, site: str) -> Iterator[str]:
    """A tap anywhere on a bar toggles that solution alone, and goes nowhere."""
    address = f"{site}/book/primer.html"
    page.goto(address)
    bars = page.locator(".solution > .admonition-title").all()
    for share in (0.1, 0.3, 0.5, 0.7, 0.9):
        for number, bar in enumerate(bars):
            expected = page.evaluate(OPEN_SOLUTIONS)
            expected[number] = not expected[number]
            box = bar.bounding_box()
            bar.tap(position={"x": share * box["width"], "y": box["height"] / 2})
            if page.url != address or page.evaluate(OPEN_SOLUTIONS) != expected:
                yield f"a tap at {share:.0%} of a solution's bar does not just toggle it"
                return
    if len(bars) < 2:
        yield "the primer has too few solutions to tap"


def scrolling_faults(page: Page, site: str) -> Iterator[str]:
    page.goto(f"{site}/book/variance.html")
    page.evaluate("async () => { await MathJax.startup.promise; await document.fonts.ready }")
    page.wait_for_timeout(200)
    formulas = page.evaluate(FORMULAS)
    if not any(scrolls for scrolls, _ in formulas):
        yield "no formula of the variance scrolls, so the sign is unchecked"
    if wrong := sum(scrolls != says_so for scrolls, says_so in formulas):
        yield f"{wrong} formulas scroll without a sign, or have one and do not"


def errata_faults(page: Page, site: str) -> Iterator[str]:
    """Each erratum links to displays, and they link back."""
    page.goto(f"{site}/book/errata.html")
    displays = defaultdict(list)
    for erratum, addresses in page.evaluate(TOUCHED):
        if not addresses:
            yield f"{erratum} links to no display"
        for address in addresses:
            chapter, anchor = address.split("#")
            displays[chapter].append((anchor, erratum))
    if not displays:
        yield "the errata link to no display"
    for chapter, pairs in displays.items():
        page.goto(f"{site}/book/{chapter}")
        for anchor, erratum in pairs:
            if f"errata.html#{erratum}" not in page.evaluate(LINKS_BELOW, anchor):
                yield f"{anchor} does not link to {erratum}"


def colour_faults(page: Page, site: str) -> Iterator[str]:
    page.goto(f"{site}/book/api.html#ecf.infer")
    for theme in ("light", "dark"):
        page.emulate_media(color_scheme=theme)
        page.wait_for_selector(f"html[data-theme={theme}]")
        for fault in contrast_faults(page.locator(":target")):
            yield f"in a linked entry of the API, in the {theme} theme, {fault}"

    page.goto(f"{site}/book/index.html")
    measure = f"window.printed = ({MEASURE})(document.querySelector('.cell_input'), true)"
    page.evaluate(f"addEventListener('beforeprint', () => {{ {measure} }})")
    page.pdf(page_ranges="1")
    yield from (f"printed from the dark theme, {f}" for f in faintest(page.evaluate("printed")))
    if not page.locator("html[data-theme=dark]").count():
        yield "printing does not restore the dark theme"


def reading_faults(site: str) -> list[str]:
    browser = find_browser()
    if browser is None:
        return ["the book is unread: chromium is not on PATH"]
    with_maths = [search_faults, scrolling_faults]
    faults: list[str] = []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=[NO_NETWORK])
        for check in [*with_maths, copy_faults, solution_faults, errata_faults, colour_faults]:
            phone = {"width": 320, "height": 740}
            page = chromium.new_page(viewport=phone, has_touch=True, reduced_motion="reduce")
            page.set_default_timeout(120_000)
            page.on("pageerror", lambda error: faults.append(f"a script failed: {error}"))
            if check not in with_maths:
                page.route("**/mathjax/**", lambda request: request.abort())  # it is slow
            faults.extend(check(page, site))
            page.close()
    return list(dict.fromkeys(faults))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, help="the folder of built HTML")
    site = parser.parse_args().site
    faults = reading_faults(site.resolve().as_uri())
    print(*faults, f"{len(faults)} faults in reading {site}", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
