// Draws the figures of a report, and works its controls. `_packing.py` describes the data.
"use strict";

const { template, shared, figures } = JSON.parse(document.getElementById("figures").textContent);
const MISSING_LEVEL = 65535;
const CONFIG = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };

function bytesOf(text) {
  return Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
}

function arrayOf(packed) {
  if (packed.float32) return new Float32Array(bytesOf(packed.float32));
  if (packed.float64 !== undefined) return new Float64Array(bytesOf(packed.float64));
  if (packed.levels === undefined) return packed;
  const values = Float64Array.from(new Uint16Array(bytesOf(packed.levels)), (level) =>
    level === MISSING_LEVEL ? NaN : packed.low + level * packed.step,
  );
  const rows = [];
  for (let start = 0; start < values.length; start += packed.columns) {
    rows.push(Array.from(values.subarray(start, start + packed.columns)));
  }
  return rows;
}

function unpacked(value) {
  if (Array.isArray(value)) return value.map(unpacked);
  if (value === null || typeof value !== "object") return value;
  if ("shared" in value) return arrayOf(shared[value.shared]);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, unpacked(item)]));
}

// A map names its cells by the labels of their row and their column, where those are not numbers.
function labelCells(trace) {
  const { x, y } = trace.meta.labels;
  trace.customdata = trace.z.map((row, i) => row.map((_, j) => [...(y ? [y[i]] : []), ...(x ? [x[j]] : [])]));
}

function draw(element) {
  if (element.dataset.drawn === element.dataset.figure) return;
  element.dataset.drawn = element.dataset.figure;
  const { data, layout } = unpacked(figures[element.dataset.figure]);
  data.filter((trace) => trace.meta).forEach(labelCells);
  const size = { width: element.clientWidth, height: element.clientHeight };
  Plotly.react(element, data, { ...layout, ...size, template }, CONFIG);
}

function waiting() {
  const charts = [...document.querySelectorAll(".chart")];
  return charts.filter((chart) => chart.dataset.drawn !== chart.dataset.figure && !chart.closest("[hidden]"));
}

// One chart at a time, the nearest to the reader first, so that the page answers at once.
function drawWaiting() {
  const distance = (chart) => Math.abs(chart.getBoundingClientRect().top - innerHeight / 3);
  const [nearest] = waiting().sort((a, b) => distance(a) - distance(b));
  document.body.classList.toggle("drawn", !nearest);
  if (nearest) {
    draw(nearest);
    setTimeout(drawWaiting);
  }
}

for (const button of document.querySelectorAll("#sizes button")) {
  button.addEventListener("click", () => {
    for (const other of document.querySelectorAll("#sizes button")) {
      other.setAttribute("aria-pressed", other === button);
      document.getElementById(other.getAttribute("aria-controls")).hidden = other !== button;
    }
    drawWaiting();
  });
}

for (const stepper of document.querySelectorAll(".stepper")) {
  const choice = stepper.querySelector("select");
  const [back, on] = stepper.querySelectorAll("button");
  const show = (position) => {
    choice.selectedIndex = position;
    back.disabled = position === 0;
    on.disabled = position === choice.length - 1;
    const numbers = choice.value.split(" ");
    stepper.querySelectorAll(".chart").forEach((chart, panel) => (chart.dataset.figure = numbers[panel]));
  };
  const step = (position) => {
    show(position);
    stepper.querySelectorAll(".chart").forEach(draw);
  };
  choice.addEventListener("change", () => step(choice.selectedIndex));
  back.addEventListener("click", () => step(choice.selectedIndex - 1));
  on.addEventListener("click", () => step(choice.selectedIndex + 1));
  show(0);
}

addEventListener("beforeprint", () => waiting().forEach(draw));
drawWaiting();
