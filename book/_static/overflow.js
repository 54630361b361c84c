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

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  fitTables();
  addEventListener("resize", fitTables);
  addEventListener("toggle", fitTables, true); // a folded cell has no width until it is opened
});
