"use strict";

const SORTABLE_ROWS = 4;
const SEARCHABLE_ROWS = 20;
const PRINT_WIDTH = 670; // Pixels across A4 within the margins. Letter is a little wider.

const AXIS = {
  automargin: true,
  fixedrange: true,
  gridcolor: "#e9edeb",
  zerolinecolor: "#8a979d",
  ticklabelstandoff: 4,
  separatethousands: true,
  title: { standoff: 8, font: { size: 12 } },
};
const LOOK = {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1d2a2f" },
  margin: { l: 8, r: 8, t: 8, b: 8 },
  paper_bgcolor: "rgba(0,0,0,0)",
  plot_bgcolor: "rgba(0,0,0,0)",
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: { bgcolor: "#fff", bordercolor: "#aab3bb", font: { color: "#1d2a2f" }, namelength: -1 },
  xaxis: { ...AXIS, showgrid: false, zeroline: false },
  yaxis: AXIS,
};

function drawChart(chart) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  const sized = { ...layout, template: { layout: LOOK }, width: chart.clientWidth };
  // Printing does not wait for a chart to be drawn again, so the style sheet shrinks it instead.
  chart.style.setProperty("--print-zoom", Math.min(1, PRINT_WIDTH / sized.width));
  return Plotly.newPlot(chart, data, sized, { displayModeBar: false, showTips: false });
}

function fitCharts() {
  if (matchMedia("print").matches) return;
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    if (chart.clientWidth !== chart.layout.width) drawChart(chart);
  }
}

function sortTable(table, column, direction) {
  const heads = [...table.tHead.rows[0].cells];
  const text = (row) => row.cells[column].textContent;
  const number = (row) => {
    const value = parseFloat(text(row).replace("−", "-").replace(/[,<>]/g, ""));
    return Number.isNaN(value) ? -Number.MAX_VALUE : value;
  };
  const words = new Intl.Collator(undefined, { numeric: true });
  const compare = heads[column].classList.contains("n")
    ? (a, b) => number(a) - number(b)
    : (a, b) => words.compare(text(a), text(b));
  const sign = direction === "ascending" ? 1 : -1;
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort((a, b) => sign * compare(a, b)));
  for (const head of heads) head.removeAttribute("aria-sort");
  heads[column].setAttribute("aria-sort", direction);
}

function filterTable(table, wanted) {
  for (const row of table.tBodies[0].rows) {
    const words = [...row.cells].filter((cell) => !cell.classList.contains("n"));
    row.hidden = !words.some((cell) => cell.textContent.toLowerCase().includes(wanted.toLowerCase()));
  }
}

function addSorting(table) {
  for (const head of table.tHead.rows[0].cells) {
    const button = document.createElement("button");
    button.append(...head.childNodes);
    button.title = "Sort by this column";
    button.onclick = () => {
      const was = head.getAttribute("aria-sort") ?? (head.classList.contains("n") ? "ascending" : "");
      sortTable(table, head.cellIndex, was === "ascending" ? "descending" : "ascending");
    };
    head.append(button);
  }
}

function addSearch(table) {
  const box = document.createElement("input");
  box.type = "search";
  box.placeholder = box.ariaLabel = `Search ${table.tBodies[0].rows.length.toLocaleString("en")} rows`;
  box.oninput = ({ target }) => filterTable(table, target.value.trim());
  table.parentElement.before(box);
}

/** Give the tables under `root` their controls, and draw its charts. */
function enliven(root) {
  for (const table of root.querySelectorAll("table")) {
    const rows = table.tBodies[0].rows.length;
    if (rows >= SORTABLE_ROWS) addSorting(table);
    if (rows >= SEARCHABLE_ROWS) addSearch(table);
  }
  return Promise.all([...root.querySelectorAll(".chart")].map(drawChart));
}

new ResizeObserver(fitCharts).observe(document.querySelector("main"));
enliven(document).then(() => document.body.classList.add("drawn"));
