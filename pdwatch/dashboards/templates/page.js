function draw(chart) {
  const figure = JSON.parse(chart.nextElementSibling.textContent);
  const months = new Set(figure.data.flatMap((trace) => trace.x ?? [])).size;
  if (chart.classList.contains("wide") && chart.clientWidth < 600 && months > 12) {
    figure.layout.xaxis.range = [months - 12.5, months - 0.5];
    chart.parentElement.querySelector("figcaption").append(" The last twelve months are in view.");
  }
  if (chart.clientWidth < 420) {
    figure.layout.font.size = 10;
    // Beside long names the plot is so narrow that its legend takes a line for each entry.
    if (figure.layout.yaxis.type === "category" && figure.data.some((trace) => trace.showlegend)) {
      figure.layout.height += 60;
      chart.style.height = `${figure.layout.height}px`;
    }
  }
  if (figure.layout.xaxis.nticks) {
    const [first, last] = figure.layout.xaxis.range ?? [0, months];
    const room = chart.clientWidth >= 420 ? figure.layout.xaxis.nticks : figure.layout.yaxis.type === "category" ? 2 : 4;
    figure.layout.xaxis.dtick = [1, 2, 3, 6, 12, 24, 36, 60, 120].find((step) => step * room >= last - first);
  }
  Plotly.newPlot(chart, figure.data, figure.layout, {displayModeBar: false, responsive: true});
}

// A chart in a folded section is drawn when the reader opens it, since a thousand dots take a while.
function drawUnfolded() {
  for (const chart of document.querySelectorAll(".chart")) {
    if (!chart.data && !chart.closest("details:not([open])")) draw(chart);
  }
}
drawUnfolded();

document.querySelector("#selectors")?.addEventListener("change", (event) => event.currentTarget.submit());
// After Back, a browser shows a form as the reader left it, which is the choice for the page that came next.
addEventListener("pageshow", () => {
  for (const form of document.forms) form.reset();
});

// A finding that no section draws links to its row in the page's last table.
for (const event of ["pageshow", "hashchange"]) {
  addEventListener(event, () => {
    if (document.querySelector("#findings h2 :target")) document.querySelector("#findings details").open = true;
  });
}

for (const folded of document.querySelectorAll("details.more")) {
  folded.addEventListener("toggle", () => {
    drawUnfolded();
    if (folded.open) folded.querySelectorAll(".chart").forEach((chart) => Plotly.Plots.resize(chart));
  });
}

for (const heading of document.querySelectorAll(".sortable th")) {
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const order = (first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
      return sign * ("value" in a.dataset ? a.dataset.value - b.dataset.value : a.textContent.localeCompare(b.textContent));
    };
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    body.append(...[...body.rows].sort(order));
  });
}

// Paper can't be unfolded, and Plotly does not redraw for it.
addEventListener("beforeprint", () => {
  for (const folded of document.querySelectorAll("details")) folded.open = true;
  drawUnfolded();
  for (const chart of document.querySelectorAll(".chart")) Plotly.relayout(chart, {width: 680});
});
addEventListener("afterprint", () => {
  for (const chart of document.querySelectorAll(".chart")) Plotly.relayout(chart, {width: null, autosize: true});
});
