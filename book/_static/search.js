// Sphinx finds the pages. This ranks them by their sentences, and quotes the best: see _ext/passages.py.

const FORMULA = /(\\\(.*?\\\))/;
const WHOLE_SENTENCE = /^[^a-z].{30,}[.?!][)"”]?$/;
const FIT = { phrase: 1, allWords: 0.25, oneWord: 1e-5 };
// What a match is worth, counted in sentences.
const WORTH = { keyword: 1000, publicName: 500, title: 60, heading: 6, method: 3, partOfName: FIT.allWords };

const stemmer = new Stemmer();
const stemmed = Object.create(null);
stopwords.push("how", "what", "why", "can", "do", "does", "i", "my");

const wholeness = (text) => (WHOLE_SENTENCE.test(text) ? 1 : 0.1);
const total = (numbers) => numbers.reduce((a, b) => a + b, 0);
const best = (items, merit) => items.reduce((a, b) => (merit(b) > merit(a) ? b : a), items[0]);

function stemsOf(text) {
  const prose = text.split(FORMULA).map((part, k) => (k % 2 ? part.replace(/\\[a-z]+/gi, " ") : part));
  const words = splitQuery(prose.join(" ").toLowerCase());
  return words.filter((word) => !stopwords.includes(word)).map((word) => (stemmed[word] ??= stemmer.stemWord(word)));
}

// As in Sphinx, a term that is no word of the book may be part of one.
const matches = (stem = "", term) => (Object.hasOwn(Search._index.terms, term) ? stem === term : stem.includes(term));

function fit(text, terms) {
  const stems = stemsOf(text);
  if (stems.some((_, start) => terms.every((term, k) => matches(stems[start + k], term)))) return FIT.phrase;
  const present = terms.filter((term) => stems.some((stem) => matches(stem, term))).length;
  return present === terms.length ? FIT.allWords : present * FIT.oneWord;
}

// How much a passage says about the terms, and the sentence that says most.
function weigh(passage, terms, headingWorth) {
  const fits = new Map(passage.sentences.map((text) => [text, fit(text, terms)]));
  const merit = (text) => (fits.get(text) + FIT.oneWord) * wholeness(text);
  const excerpt = best(passage.sentences, merit);
  const weight = headingWorth * fit(passage.heading, terms) + total([...fits.values()]);
  return { ...passage, excerpt, weight, quality: wholeness(excerpt) * (fits.get(excerpt) >= FIT.allWords ? 1 : 0.3) };
}

function pageResult(page, terms) {
  const { keywords, passages } = PAGES[page];
  const weighed = passages.map((passage, k) => weigh(passage, terms, k ? WORTH.heading : 0));
  const title = passages[0].heading;
  const isKeyword = keywords.some((words) => String(stemsOf(words)) === String(terms));
  const asWhole = WORTH.keyword * isKeyword + WORTH.title * fit(title, terms);
  const weight = asWhole + total(weighed.map(({ weight }) => weight));
  // If the whole page is about the terms, its opening is likely to say what they are.
  const [opening] = weighed;
  if (asWhole >= 1) opening.weight = 10 * opening.weight + 0.1;
  const passage = best(weighed.filter(({ excerpt }) => excerpt), ({ weight, quality }) => weight * quality);
  return { ...passage, page, weight, heading: passage === opening ? title : `${title} › ${passage.heading}` };
}

function entryResult(page, anchor, query) {
  const entry = PAGES[page].passages.find((passage) => `#${passage.anchor}` === anchor);
  const [name, sought] = [anchor.slice(1).toLowerCase(), query.trim().toLowerCase()];
  let weight = name.endsWith(`.${sought}`) ? WORTH.method : WORTH.partOfName;
  if (name === sought || name === `ecf.${sought}`) weight = WORTH.publicName;
  return entry && { ...entry, page, weight, excerpt: entry.sentences[0] ?? "" };
}

function withFormulas(tag, properties, text) {
  const parts = text.split(FORMULA).map((part, k) =>
    k % 2 ? Object.assign(document.createElement("span"), { className: "math nohighlight", textContent: part }) : part,
  );
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...parts);
  return element;
}

function showResult({ page, anchor, heading, excerpt }, words) {
  const item = Search.output.appendChild(document.createElement("li"));
  item.append(withFormulas("a", { href: `${page}.html#${anchor}` }, heading));
  item.append(withFormulas("p", { className: "context" }, excerpt));
  for (const word of words) _highlightText(item, word, "highlighted");
}

Search.query = async (query) => {
  const [, , excluded, words, names] = Search._parseQuery(query);
  const terms = stemsOf(query); // Sphinx's own would leave out a year
  const found = Search._performSearch(query, new Set(terms), excluded, words, names);
  const pages = new Set(found.filter(([, , , isEntry]) => !isEntry).map(([page]) => page));
  const results = [
    ...found.filter(([, , , isEntry]) => isEntry).map(([page, , anchor]) => entryResult(page, anchor, query)),
    ...[...pages].map((page) => pageResult(page, terms)),
  ].filter(Boolean);
  results.sort((a, b) => b.weight - a.weight);
  const isFirst = (a, k) => results.findIndex((b) => a.page === b.page && a.anchor === b.anchor) === k;
  const distinct = results.filter(isFirst);
  // A page that has the words only in its code, or far apart, is shown when there is nothing better.
  const apt = distinct.filter(({ weight }) => weight >= FIT.allWords);
  const shown = apt.length ? apt : distinct;
  // Sphinx would mark every p for "p-value", here and on the page that is opened.
  const marked = [...words, ...(query.match(/\b\d+\b/g) ?? [])].filter((word) => word.length > 1);
  localStorage.setItem("sphinx_highlight_terms", marked.join(" "));
  for (const result of shown) showResult(result, marked);
  await window.MathJax?.startup?.promise;
  await window.MathJax?.typesetPromise?.([Search.output]);
  _finishSearch(shown.length);
};
