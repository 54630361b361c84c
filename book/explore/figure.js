// Draws the figures of explore/__init__.py. It does no statistics: every state was computed there.

const COLOURS = ["orange", "green", "pink"];
const EASING_TIME = 180; // milliseconds

const signed = (text) => String(text).replace("-", "−");
const percent = (p) => signed(`${Number((100 * p).toFixed(2)).toFixed(2)}%`); // never −0.00
const error = (p) => (p < 0.0001 ? "&lt; 0.01%" : percent(p));
const spread = (low, high, count) =>
  Array.from({ length: count }, (_, k) => low + ((high - low) * k) / (count - 1));
const minus = (a, b) => a.map((value, k) => value - b[k]);
const plus = (a, b) => a.map((value, k) => value + b[k]);
const times = (a, factor) => a.map((value) => value * factor);

// A state part of the way from one to another.
function blend(from, to, share) {
  if (typeof to === "number") return from + share * (to - from);
  if (Array.isArray(to)) return to.map((part, k) => blend(from[k], part, share));
  return Object.fromEntries(Object.keys(to).map((key) => [key, blend(from[key], to[key], share)]));
}

// ---- Plots and tables

function ticks([low, high], most) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = unit * [1, 2, 5, 10].find((k) => (high - low) / (k * unit) <= most);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(6)));
}

function legend(title, curves) {
  const keys = curves.map(({ name, style }) => {
    const mark = style.includes("shaded") ? "M0 0H22V10H0Z" : "M0 5H22";
    return `<span><svg width="22" height="10"><path class="curve ${style}" d="${mark}"/></svg>${name}</span>`;
  });
  return `<div class="heading"><b>${title}</b>${keys.join("")}</div>`;
}

// An axis that holds zero and all the values, with a little to spare.
function span(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  return [low - 0.04 * (high - low), high + 0.04 * (high - low)];
}

function plot({ title, width, height, xs, xLabel, yLabel, curves, dots = [], ys = span(curves.flatMap(({ y }) => y)) }) {
  const [left, right, top, bottom] = [52, width - 12, 8, height - 38];
  const X = (x) => (left + ((x - xs[0]) / (xs[1] - xs[0])) * (right - left)).toFixed(2);
  const Y = (y) => (bottom - ((y - ys[0]) / (ys[1] - ys[0])) * (bottom - top)).toFixed(2);
  const line = ({ name, style, y }) => {
    const x = spread(...xs, y.length);
    const points = y.map((value, k) => `${X(x[k])},${Y(value)}`).join(" ");
    const base = style.includes("shaded") ? ` ${X(x.at(-1))},${Y(0)} ${X(x[0])},${Y(0)}` : "";
    return `<polyline class="curve ${style}" data-name="${name}" points="${points}${base}"/>`;
  };
  const across = ticks(xs, Math.max(4, width / 70)).map(
    (x) => `<path class="axis" d="M${X(x)} ${bottom}v4"/>
      <text class="x" x="${X(x)}" y="${bottom + 16}" text-anchor="middle">${signed(x)}</text>`,
  );
  const upwards = ticks(ys, Math.max(4, height / 45)).map(
    (y) => `<path class="${y ? "grid" : "axis"}" d="M${left} ${Y(y)}H${right}"/>
      <text class="y" x="${left - 5}" y="${Y(y)}" dy="4" text-anchor="end">${signed(y)}</text>`,
  );
  const box = [left, top, right - left, bottom - top];
  return `${legend(title, curves)}
    <svg class="plot" width="${width}" height="${height}" role="img" aria-label="${title}">
      ${across.join("")}${upwards.join("")}
      <svg x="${box[0]}" y="${box[1]}" width="${box[2]}" height="${box[3]}" viewBox="${box.join(" ")}">
        ${curves.map(line).join("")}
        ${dots.map(([x, y, r]) => `<circle class="dot" cx="${X(x)}" cy="${Y(y)}" r="${r}"/>`).join("")}
      </svg>
      <text x="${(left + right) / 2}" y="${height - 4}" text-anchor="middle">${xLabel}</text>
      <text class="label" transform="translate(11 ${(top + bottom) / 2}) rotate(-90)" text-anchor="middle">${yLabel}</text>
    </svg>`;
}

function table(headings, rows, chosen) {
  const row = ([name, ...values], k) =>
    `<tr aria-current="${k === chosen}"><th scope="row">${name}</th>${values.map((text) => `<td>${text}</td>`).join("")}</tr>`;
  return `<table><thead><tr>${headings.map((h) => `<th scope="col">${h}</th>`).join("")}</tr></thead>
    <tbody>${rows.map(row).join("")}</tbody></table>`;
}

// ---- The density and its corrections

const superscript = (power) => String(power).replace(/./g, (sign) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)]);

const density = {
  state(data, { n, skewness, order }) {
    const { terms, needed, sizes } = data.states[skewness];
    const { shrinkage, ...state } = sizes[n];
    const scaled = terms.map((term, r) => times(term, shrinkage ** r));
    const series = scaled.slice(0, order + 1).reduce(plus);
    return { ...state, needed, series, normal: scaled[0], next: scaled[order + 1] };
  },
  picture({ exact, normal, series, next }, choice, width, { range }) {
    const missing = minus(exact, series);
    // These span many powers of ten, so they are drawn in units of one.
    const power = Math.floor(Math.log10(Math.max(...[...missing, ...next].map(Math.abs))));
    const frame = { width, xs: range, xLabel: "standardized mean" };
    return (
      plot({
        ...frame,
        title: "The series",
        height: Math.min(260, 0.66 * width),
        yLabel: "density",
        curves: [
          { name: "exact", style: "shaded", y: exact },
          { name: "normal", style: "dotted", y: normal },
          { name: "series", style: "blue", y: series },
        ],
      }) +
      plot({
        ...frame,
        title: "Its error, magnified",
        height: Math.min(180, 0.54 * width),
        yLabel: `in units of 10${superscript(power)}`,
        curves: [
          { name: "still missing", style: "shaded", y: times(missing, 10 ** -power) },
          { name: "next term", style: "orange", y: times(next, 10 ** -power) },
        ],
      })
    );
  },
  numbers({ exactTails, tails, errors, needed }, { order }, { smallError }) {
    const rows = tails.map((both, k) => [`order&nbsp;${k + 1}`, ...both.map(percent), error(errors[k])]);
    const headings = ["", "below −1.96", "above 1.96", "largest error in the cdf"];
    const sizes = needed.map((n, k) => `<b class="needed">${n}</b> at order&nbsp;${k + 1}`);
    return `${table(headings, [["exact", ...exactTails.map(percent), ""], ...rows], order + 1)}
      <p>At this skewness, the largest error is below ${100 * smallError}% from <i>n</i>&nbsp;=&nbsp;${sizes.join(", ")}.</p>`;
  },
};

// ---- Iid theory against non-iid theory

const drift = {
  state: (data, { drift, weights }) => data.states[drift][weights],
  picture: ({ sample, weights, range, exact, iid, series }, choice, width, { longest }) =>
    plot({
      title: "One sample, dots sized by weight",
      width,
      height: 130,
      xs: [0, sample.length + 1],
      ys: [-0.1 * longest, 1.1 * longest],
      xLabel: "repair i",
      yLabel: "hours",
      curves: [],
      dots: sample.map((y, i) => [i + 1, y, Math.max(1, Math.min(4, width / 160) * Math.sqrt(weights[i]))]),
    }) +
    plot({
      title: "Distribution of its variance",
      width,
      height: Math.min(290, 0.7 * width),
      xs: range,
      xLabel: "weighted variance, in hours²",
      yLabel: "density",
      curves: [
        { name: "exact", style: "shaded", y: exact },
        { name: "the paper", style: "blue", y: series },
        { name: "iid theory", style: "orange dashed", y: iid }, // last, so that both show when they agree
      ],
    }),
  numbers: ({ errors }) =>
    table(
      ["largest error in the cdf", "normal", "order&nbsp;3"],
      [["iid theory", ...errors[0].map(error)], ["non-iid theory (the paper)", ...errors[1].map(error)]],
    ),
};

// ---- The terms of a coefficient

const bracket = (name) => `{${name.replace(/\^(\d)/g, "<sup>$1</sup>")}}`;
const multiple = (factor) => signed(factor).replace(/(\d+)\/(\d+)/, "<sup>$1</sup>⁄<sub>$2</sub> ");
const figures = (value) => signed(value === 0 ? 0 : value.toPrecision(4));

// Give each argument of each derivative a variable: x, x′, … for the digit 1, y, y′, … for 2.
function variables(derivatives) {
  const ofDigit = {};
  const ofDerivative = derivatives.map((digits) =>
    [...digits].map((digit) => {
      const earlier = (ofDigit[digit] ??= []);
      const name = `<i>${"xyz"[digit - 1]}</i>${["", "′", "″", "‴"][earlier.length]}`;
      earlier.push(`<span class="${COLOURS[digit - 1]}">${name}</span>`);
      return earlier.at(-1);
    }),
  );
  return [ofDerivative, Object.values(ofDigit)];
}

function sum({ derivatives, shared }) {
  const [ofDerivative, ofDigit] = variables(derivatives);
  const noise = (name) => `<i>N<sub>i</sub></i>(${name})`;
  const moment = (names) =>
    shared ? `E(${names.map(noise).join("")})` : `<i style="text-decoration: overline">D</i>(${names.join(",&nbsp;")})`;
  const product = [...ofDerivative.map((names) => `<i>T</i><sub>${names.join("")}</sub>`), ...ofDigit.map(moment)].join(" ");
  return shared ? `⟨<i>w<sub>i</sub></i><sup>4</sup> ∑ ${product}⟩` : `∑ ${product}`;
}

function diagram({ bracket: name, derivatives, shared }) {
  const digits = [...new Set(derivatives.join(""))];
  const at = (k, count) => 145 + 70 * (k - (count - 1) / 2);
  const lines = derivatives.flatMap((group, k) =>
    [...group].map((digit, place) => {
      const shift = 9 * (place - (group.indexOf(digit) + group.lastIndexOf(digit)) / 2);
      const ends = [at(k, derivatives.length), at(digits.indexOf(digit), digits.length)];
      return `<path class="curve argument ${COLOURS[digit - 1]}" d="M${ends[0] + shift} 30L${ends[1] + shift} 112"/>`;
    }),
  );
  const circles = derivatives.map((group, k) => {
    const x = at(k, derivatives.length);
    return `<circle class="node blue" cx="${x}" cy="30" r="23"/><text x="${x}" y="30">${shared ? 1 : group}</text>`;
  });
  const squares = digits.map((digit, k) => {
    const x = at(k, digits.length);
    return `<rect class="node ${COLOURS[digit - 1]}" x="${x - 18}" y="94" width="36" height="36" rx="3"/>
      <text x="${x}" y="112">${shared ? 1 : digit}</text>`;
  });
  const tie = '<path class="curve dotted" d="M110 112H180"/><text class="note" x="145" y="142">one observation</text>';
  return `<svg class="diagram" viewBox="0 0 290 150" width="100%" height="165" role="img" aria-label="the diagram of ${name}">
    ${shared ? tie : ""}${lines.join("")}${circles.join("")}${squares.join("")}</svg>`;
}

function bar(value, largest) {
  const length = largest ? (50 * Math.abs(value)) / largest : 0;
  const start = value < 0 ? 50 - length : 50;
  return `<span class="track"><span class="bar blue" style="left: ${start}%; width: ${length}%"></span></span>
    <span class="value">${figures(value)}</span>`;
}

const terms = {
  state: (data, { coefficient, statistic, observations }) => ({
    ...data.coefficients[coefficient],
    ...data.states[statistic][observations][coefficient],
  }),
  numbers({ name, meaning, terms, values, total }, { term = 0 }) {
    const largest = Math.max(...[...values, total].map(Math.abs));
    const chosen = Math.min(term, terms.length - 1);
    const rows = terms.map(
      ({ factor, bracket: name }, k) => `<label class="term">
        <input type="radio" name="term" value="${k}" aria-label="${factor} ${name}" ${k === chosen ? "checked" : ""}>
        <span class="maths">${multiple(factor)}${bracket(name)}</span>${bar(values[k], largest)}</label>`,
    );
    return `<div class="sides">
      <fieldset><legend>The terms of ${name}: ${meaning}</legend>
        ${rows.join("")}<div class="total"><span>sum</span>${bar(total, largest)}</div></fieldset>
      <div>${diagram(terms[chosen])}
        <p class="maths">${bracket(terms[chosen].bracket)} = ${sum(terms[chosen])}</p></div></div>`;
  },
};

// ---- The element that holds a figure and its controls

function control({ name, label, options, start, hint, slider, wide }) {
  const help = `<small id="${name}-hint">${hint}</small>`;
  const described = `aria-describedby="${name}-hint"`;
  if (slider)
    return `<div><label>${label}: <output for="${name}" aria-hidden="true"></output>
      <input type="range" id="${name}" name="${name}" min="0" max="${options.length - 1}" value="${start}" ${described}></label>${help}</div>`;
  const buttons = options.map(
    (text, k) => `<label><input type="radio" name="${name}" value="${k}" ${k === start ? "checked" : ""}><span>${text}</span></label>`,
  );
  return `<fieldset class="${wide ? "wide" : ""}" ${described}>
    <legend>${label}</legend><div class="buttons">${buttons.join("")}</div>${help}</fieldset>`;
}

class Figure extends HTMLElement {
  connectedCallback() {
    if (this.shadowRoot) return;
    this.data = JSON.parse(this.dataset.figure);
    this.kind = { density, drift, terms }[this.getAttribute("kind")];
    const root = this.attachShadow({ mode: "open" });
    root.innerHTML = `<style>${STYLE}</style><div id="picture"></div>
      <form autocomplete="off">${this.data.controls.map(control).join("")}</form><div id="numbers" aria-live="polite"></div>`;
    root.addEventListener("input", () => this.update());
    root.addEventListener("submit", (event) => event.preventDefault());
    // The page would take an arrow key as a request for the next chapter.
    root.addEventListener("keydown", (event) => event.key.startsWith("Arrow") && event.stopPropagation());
    this.update();
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(this);
  }

  update() {
    const root = this.shadowRoot;
    const inputs = [...root.querySelectorAll("[type=range], :checked")];
    this.choice = Object.fromEntries(inputs.map((input) => [input.name, Number(input.value)]));
    for (const { name, options } of this.data.controls.filter(({ slider }) => slider)) {
      const text = options[this.choice[name]];
      root.querySelector(`output[for=${name}]`).textContent = text;
      root.getElementById(name).setAttribute("aria-valuetext", text);
    }
    const state = this.kind.state(this.data, this.choice);
    const wasOnTerm = root.activeElement?.name === "term";
    root.getElementById("numbers").innerHTML = this.kind.numbers(state, this.choice, this.data);
    if (wasOnTerm) root.querySelector("[name=term]:checked").focus();
    if (this.kind.picture) this.ease(state);
  }

  ease(target) {
    const [from, start] = [this.shown, performance.now()];
    const isStill = !from || matchMedia("(prefers-reduced-motion: reduce)").matches;
    const step = () => {
      const time = isStill ? 1 : (performance.now() - start) / EASING_TIME;
      this.shown = time < 1 ? blend(from, target, time * (2 - time)) : target;
      this.draw();
      if (time < 1) this.frame = requestAnimationFrame(step);
    };
    cancelAnimationFrame(this.frame);
    step();
  }

  draw() {
    if (this.kind.picture && this.clientWidth)
      this.shadowRoot.getElementById("picture").innerHTML =
        this.kind.picture(this.shown, this.choice, this.clientWidth, this.data);
  }
}

if (!customElements.get("ecf-figure")) customElements.define("ecf-figure", Figure);
