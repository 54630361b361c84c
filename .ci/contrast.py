"""The contrast of text and focus rings as a browser draws them, by the formula of WCAG 2."""

from __future__ import annotations

from collections.abc import Iterator

from playwright.sync_api import Locator

LEAST = {"text": 4.5, "focus ring": 3}

# A printer leaves out backgrounds, so on paper everything stands on white.
MEASURE = """(root, isOnPaper) => {
    const pen = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
    function luminance(layers) {
        for (const colour of ["white", ...layers]) {
            pen.fillStyle = colour;
            pen.fillRect(0, 0, 1, 1);
        }
        const linear = v => (v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map(v => linear(v / 255));
        return 0.2126 * r + 0.7152 * g + 0.0722 * b;
    }
    function behind(element) {
        if (!element || isOnPaper) return [];
        const parent = element.parentElement ?? element.getRootNode().host;
        const shape = element.previousElementSibling;  // a diagram's text lies on a node
        const isOnShape = element.matches("text") && shape?.matches(".node");
        const own = isOnShape ? getComputedStyle(shape).fill
            : getComputedStyle(element).backgroundColor;
        return [...behind(parent), own];
    }
    function ratio(colour, layers) {
        const [a, b] = [luminance([...layers, colour]) + 0.05, luminance(layers) + 0.05];
        return Math.max(a / b, b / a);
    }
    const found = [];
    for (const element of (root.shadowRoot ?? root).querySelectorAll("*")) {
        if (!element.checkVisibility({visibilityProperty: true, opacityProperty: true})) continue;
        const style = getComputedStyle(element);
        const text = element.textContent.trim().slice(0, 30);
        if ([...element.childNodes].some(node => node.nodeType === 3 && node.data.trim())) {
            const colour = element.matches("text") ? style.fill : style.color;
            found.push(["text", text, ratio(colour, behind(element))]);
        }
        if (style.outlineStyle !== "none") {
            const around = behind(element.parentElement);
            found.push(["focus ring", text, ratio(style.outlineColor, around)]);
        }
    }
    return found;
}"""


def faintest(measured: list[tuple[str, str, float]]) -> Iterator[str]:
    """The worst of each kind, if it is too faint."""
    if not measured:
        yield "there is no text whose contrast could be measured"
    for kind, least in LEAST.items():
        faint = [(ratio, text) for k, text, ratio in measured if k == kind and ratio < least]
        if faint:
            ratio, text = min(faint)
            yield f"the {kind} at '{text}' has a contrast of {ratio:.1f}"


def contrast_faults(part: Locator) -> Iterator[str]:
    return faintest(part.evaluate(MEASURE, False))
