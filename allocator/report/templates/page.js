const config = { responsive: true, displayModeBar: false };
const axis = {
  automargin: true,
  fixedrange: true, // so that a finger on a chart still scrolls the page
  gridcolor: "#e9edf1",
  zerolinecolor: "#cbd2d9",
  ticklabelstandoff: 4,
};
const look = {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#52606d" },
  margin: { l: 8, r: 8, t: 8, b: 8 },
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal", maxheight: 0.5 },
  hoverlabel: { namelength: -1 },
  barmode: "relative",
  bargap: 0.1,
  xaxis: axis,
  yaxis: axis,
};
const rival = document.querySelector("#spread select");

function draw(figure) {
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const { height, ...rest } = layout;
  const chart = figure.querySelector(".chart");
  const paired = rival && figure.closest("#spread");
  const traces = paired ? [data[0], data[rival.selectedIndex + 1]] : data;
  chart.style.height = `${height}px`;
  Plotly.newPlot(chart, traces, { template: { layout: look }, ...rest }, config);
}

document.querySelectorAll("figure").forEach(draw);
rival?.addEventListener("change", () => document.querySelectorAll("#spread figure").forEach(draw));
