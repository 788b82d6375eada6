"use strict";
// What is drawn on a map: fields, contours, highs and lows, and observations.

const ramp = (...colours) => colours.map((colour, k) => [k / (colours.length - 1), colour]);
const SCALES = {
  field: ramp("#5e6fb8", "#74add1", "#bfe2ea", "#f7f7e0", "#fee090", "#fca55f", "#e2603f"),
  signed: ramp("#2166ac", "#67a9cf", "#d1e5f0", "#fdfdfd", "#fddbc7", "#ef8a62", "#b2182b"),
  positive: ramp("#fffff0", "#d9f0b3", "#8fd3ba", "#41b6c4", "#2c7fb8", "#34489e"),
};
const FEW_OBSERVATIONS = 400;
const HALO = "0 0 2px #fff, 0 0 2px #fff, 0 0 3px #fff, 0 0 3px #fff";
const isNarrow = () => innerWidth < 500;

// The reverse of `packed` in map_section.py.
function unpack(packed) {
  return (packed.values ??= (async () => {
    const bytes = Uint8Array.from(atob(packed.data), (letter) => letter.charCodeAt(0));
    const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const values = new Float64Array(planes.length / 2);
    for (let k = 0, steps = 0; k < values.length; k++) {
      steps = (steps + planes[k] + 256 * planes[k + values.length]) & 65535;
      values[k] = steps ? (steps + packed.low) * packed.step : NaN;
    }
    return values;
  })());
}

function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 5, 10].find((factor) => factor * power * 1.001 >= span / count);
}

// From nearly the least to nearly the greatest, so that one outlier does not wash out a map.
function colourRange(values, signed) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  const cut = Math.floor(sorted.length / 1000);
  let [low, high] = sorted.length ? [sorted[cut], sorted.at(-1 - cut)] : [0, 0];
  if (low === high && sorted.length) [low, high] = [sorted[0], sorted.at(-1)];
  if (signed) low = -(high = Math.max(-low, high));
  const margin = low === high ? Math.abs(high) / 10 || 1 : 0;
  return [low - margin, high + margin];
}

// Twice as many rows, by cubics through the given ones, so that a coarse grid's contours are round.
function refined(rows) {
  const between = (j) => rows[j].map((b, i) => {
    const c = rows[j + 1][i];
    const cubic = (9 * (b + c) - rows[j - 1]?.[i] - rows[j + 2]?.[i]) / 16;
    return Number.isNaN(cubic) ? (b + c) / 2 : cubic;
  });
  return rows.flatMap((row, j) => (j + 1 < rows.length ? [row, between(j)] : [row]));
}

function refinedField({ x, y, z }) {
  const turned = (rows) => rows[0].map((_, i) => rows.map((row) => row[i]));
  const axis = (values) => refined(values.map((value) => [value])).flat();
  return { x: axis(x), y: axis(y), z: turned(refined(turned(refined(z)))) };
}

const colourBar = () => ({
  orientation: "h", thickness: 10, len: 0.8, y: 0, yref: "container", yanchor: "bottom", ypad: 4,
  outlinewidth: 0, nticks: 7, tickangle: 0, exponentformat: "e", minexponent: 5,
});

function shading(field, [zmin, zmax], colorscale, smooth) {
  return {
    ...field, type: "heatmap", zmin, zmax, colorscale, zsmooth: smooth && "best", hoverongaps: false,
    colorbar: colourBar(), hovertemplate: "%{z:.5~g}<extra></extra>",
  };
}

function contourLines(field, [low, high], size, color) {
  const [start, end] = [Math.floor(low / size - 4) * size, Math.ceil(high / size + 4) * size];
  return {
    ...field, type: "contour", showscale: false, hoverinfo: "skip", connectgaps: false,
    autocontour: false, line: { color, width: 0.7 },
    contours: { start, end, size, coloring: "none", showlabels: true, labelfont: { size: 10, color } },
  };
}

// The points that are the highest or the lowest far around, as on a weather chart.
function highsAndLows({ x, y, z }, view) {
  const hasRoom = (at, [low, high]) => Math.min(at - low, high - at) > (high - low) / 16;
  const reach = Math.max(2, Math.round(Math.min(x.length, y.length) / 8));
  const trace = {
    x: [], y: [], text: [], mode: "text", hoverinfo: "skip", textfont: { size: 13, color: [], shadow: HALO },
  };
  for (let j = 2; j < y.length - 2; j++) for (let i = 2; i < x.length - 2; i++) {
    const sign = Math.sign(z[j][i] - z[j][i + 1]);
    let extreme = Boolean(sign);
    for (let b = Math.max(j - reach, 0); extreme && b <= j + reach && b < y.length; b++) {
      for (let a = Math.max(i - reach, 0); extreme && a <= i + reach && a < x.length; a++) {
        const lead = sign * (z[j][i] - z[b][a]);
        extreme = lead > 0 || (lead === 0 && (b < j || (b === j && a <= i)));
      }
    }
    if (!extreme || !hasRoom(x[i], view.x) || !hasRoom(y[j], view.y)) continue;
    trace.x.push(x[i]), trace.y.push(y[j]);
    trace.text.push(`<b>${sign > 0 ? "H" : "L"}<br>${z[j][i].toFixed(0)}</b>`);
    trace.textfont.color.push(sign > 0 ? "#8c2d04" : "#0b1f66");
  }
  return trace;
}

function describe(row) {
  const number = (value) => (value === null ? "none" : `${+value.toPrecision(5)} ${row.units}`);
  return [
    [row.station, row.source].filter(Boolean).join(", "),
    row.variable && `${row.variable}: ${number(row.value)}`,
    row.background_departure !== null && `minus background: ${number(row.background_departure)}`,
    row.analysis_departure !== null && `minus analysis: ${number(row.analysis_departure)}`,
    row.fate.replaceAll("_", " "),
  ].filter(Boolean).map(plain).join("<br>");
}

function dots(rows, marker, few, name = "") {
  return {
    x: rows.map((row) => row.x), y: rows.map((row) => row.y), hovertext: rows.map(describe),
    mode: "markers", hoverinfo: "text", name: plain(name), showlegend: Boolean(name),
    marker: { size: (few ? 7 : 4) * (isNarrow() ? 0.75 : 1), line: { width: few ? 0.8 : 0, color: "#fff" }, ...marker },
  };
}

const fateSymbol = (fate) => ({ assimilated: "circle", monitored: "diamond" })[fate] ?? "x";

function stations(rows) {
  const color = rows.map((row) => ({ assimilated: "#111", monitored: "#00835f" })[row.fate] ?? "#e0001a");
  const symbol = rows.map((row) => fateSymbol(row.fate));
  return dots(rows, { color, symbol }, rows.length <= FEW_OBSERVATIONS);
}

// A trace for each of `names` that occurs, with the rarest on top. Each keeps its colour in time.
function groups(rows, column, names, colours) {
  const traces = names.map((name, k) => {
    const own = rows.filter((row) => row[column] === name);
    const isFate = column === "fate";
    const color = colours[k < colours.length ? k : 2 + ((k - 2) % (colours.length - 2))];
    const marker = { color, symbol: isFate ? fateSymbol(name) : "circle" };
    return dots(own, marker, rows.length <= FEW_OBSERVATIONS, isFate ? name.replaceAll("_", " ") : name);
  });
  return traces.filter((trace) => trace.x.length).sort((a, b) => b.x.length - a.x.length);
}
