// A table that is wider than the screen is set a row at a time, each value under its heading.
function fitTables() {
  for (const table of document.querySelectorAll(".bd-article table")) {
    const headings = table.tHead?.rows.length === 1 ? table.tHead.rows[0].cells : null;
    if (!headings) continue;
    table.classList.remove("stacked");
    const room = table.parentElement.clientWidth;
    if (!room || innerWidth > 700 || Math.max(table.scrollWidth, table.offsetWidth) <= room + 2) continue;
    table.classList.add("stacked");
    for (const cell of table.querySelectorAll("tbody :is(td, th):not(.labelled)")) {
      const label = document.createElement("div");
      label.className = "heading";
      label.innerHTML = headings[cell.cellIndex]?.innerHTML ?? "";
      cell.classList.toggle("blank", !cell.textContent.trim());
      cell.classList.add("labelled");
      cell.prepend(label);
    }
  }
}

// A formula that scrolls says so, since it may be cut where it looks complete.
function markFormulas() {
  for (const display of document.querySelectorAll(".bd-article div.math")) {
    const formula = display.querySelector("mjx-container");
    display.classList.toggle("scrolls", formula?.scrollWidth > formula?.clientWidth + 2);
  }
}

function fitAll() {
  fitTables();
  markFormulas();
}

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitAll();
  addEventListener("resize", fitAll);
  addEventListener("toggle", fitAll, true); // a folded cell has no width until it is opened
});
