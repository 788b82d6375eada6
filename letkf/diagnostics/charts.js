"use strict";
// Draws the charts that charts.py describes, and gives maps.js the same look.

const AXIS = {
  automargin: true, gridcolor: "#ececec", zerolinecolor: "#bbb", linecolor: "#999", mirror: true,
  showline: true, exponentformat: "e", minexponent: 5, title: { standoff: 6 },
};
const TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#333" },
    margin: { l: 50, r: 12, t: 8, b: 40 },
    legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom", traceorder: "normal", font: { size: 11 } },
    hoverlabel: { namelength: -1 },
    barmode: "relative",
    // On a touch screen, a drag has to scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

// Plotly reads tags in any text that it shows.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const pause = (milliseconds = 0) => new Promise((resume) => setTimeout(resume, milliseconds));

addEventListener("DOMContentLoaded", async () => {
  for (const element of document.querySelectorAll(".chart")) {
    await pause(); // so that the page answers while it is being drawn
    const { data, layout } = JSON.parse(element.nextElementSibling.textContent);
    await Plotly.newPlot(element, data, { template: TEMPLATE, ...layout }, CONFIG);
  }
  document.body.dataset.charts = "drawn";
});
