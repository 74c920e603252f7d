// Draws the plots that plots.py describes, with plotly.js.

const STYLES = {
  line: { mode: "lines+markers", marker: { size: 4 }, line: { width: 1.5 } },
  thin: { mode: "lines", line: { width: 1 } },
  steps: { mode: "lines", line: { shape: "hv", width: 1.5 } },
  dashes: { mode: "lines", line: { shape: "hv", width: 1.5, dash: "dot" } },
  dots: { mode: "markers", marker: { size: 3 } },
  crosses: { mode: "markers", marker: { size: 7, symbol: "x" } },
};
// A trace takes the colour of the first of these that matches its name. style.css has the colours.
const COLOURS = [
  [/local|near|upload|our/, "--local"], [/remote|far|download|link/, "--remote"], [/whole|median|capacity/, "--ink"],
  [/again|p95|bad/, "--bad"], [/./, "--plain"],
];

const colour = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();

function tracesOf(plot) {
  return plot.traces.map(({ name, x, y, style }) => {
    const trace = structuredClone(STYLES[style]);
    const color = colour(COLOURS.find(([pattern]) => pattern.test(name))[1]);
    return { ...trace, name, x, y, line: { ...trace.line, color }, marker: { ...trace.marker, color } };
  });
}

function layoutOf(plot) {
  const lines = { gridcolor: colour("--rule"), zerolinecolor: colour("--faint") };
  const axis = (text) => ({ title: { text, standoff: 4 }, exponentformat: "none", automargin: true, ...lines });
  const gaps = plot.gaps ?? [];
  return {
    title: { text: plot.title, font: { size: 14 }, x: 0.02, y: 0.97 },
    xaxis: { ...axis(plot.x), ...(plot.log && { type: "log", dtick: 1 }), ...(plot.range && { range: [...plot.range] }) },
    yaxis: { ...axis(plot.y), rangemode: "tozero", autorangeoptions: { include: plot.top } },
    margin: { l: 50, r: 15, t: 50, b: 40 },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    showlegend: plot.traces.length > 1,
    paper_bgcolor: colour("--paper"),
    plot_bgcolor: colour("--paper"),
    font: { color: colour("--ink") },
    uirevision: plot.title, // so that new data keeps the zoom
    shapes: gaps.map(([x0, x1]) => ({ x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: colour("--rule"), line: { width: 0 }, layer: "below" })),
    annotations: gaps.filter((gap) => gap[2]).map(([x0, x1, text]) => ({ x: (x0 + x1) / 2, yref: "paper", y: 0.5, text, textangle: -90, showarrow: false })),
  };
}

// The plots over time in one container zoom together.
function followZoom(container, panel) {
  panel.on("plotly_relayout", async (change) => {
    if (container.isZooming || !panel.plot.timed || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
    const { autorange, range } = panel.layout.xaxis;
    const same = autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...range] };
    const others = [...container.children].filter((other) => other !== panel && other.plot.timed);
    container.isZooming = true;
    await Promise.all(others.map((other) => Plotly.relayout(other, same)));
    container.isZooming = false;
  });
}

async function draw(container, plots) {
  container.plots = plots;
  while (container.children.length > plots.length) {
    Plotly.purge(container.lastChild);
    container.lastChild.remove();
  }
  while (container.children.length < plots.length) container.append(document.createElement("div"));
  await Promise.all(plots.map(async (plot, n) => {
    const panel = container.children[n];
    const isNew = !panel.plot;
    panel.plot = plot;
    panel.setAttribute("role", "img");
    panel.setAttribute("aria-label", `A plot: ${plot.title}`);
    await Plotly.react(panel, tracesOf(plot), layoutOf(plot), { responsive: true, displayModeBar: false, showTips: false });
    if (isNew) followZoom(container, panel);
  }));
}

// plotly.js would take a swipe for a zoom, and the page could not be scrolled. A tap still reaches it.
addEventListener("touchstart", (event) => event.target.closest(".plots") && event.stopPropagation(), { capture: true, passive: true });
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const container of document.querySelectorAll(".plots")) if (container.plots) draw(container, container.plots);
});
