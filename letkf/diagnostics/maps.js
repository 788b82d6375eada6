"use strict";
// The maps' controls. The first two panels show fields, and any others show observations.

(() => {
  const form = document.getElementById("maps");
  if (!form) return;
  const data = JSON.parse(form.querySelector("script").textContent);
  const controls = form.elements;
  const panels = [...form.querySelectorAll("figure")].map((figure) => ({
    choice: figure.querySelector("select"), plot: figure.querySelector(".map"),
  }));
  const QUANTITIES = {
    analysis: "Analysis", background: "Background", increment: "Increment", spread: "Analysis spread",
    inflation: "Inflation ρ", observation_count: "Observations used", dfs: "Degrees of freedom for signal",
  };
  const VIEWS = {
    source: "Observations by source", fate: "Observations by fate",
    background_departure: "Observation minus background", analysis_departure: "Observation minus analysis",
  };
  const FRAME_MS = 450;
  const pixels = data.x.length * data.y.length;
  const isLine = data.x.length === 1 || data.y.length === 1;

  const rowsAt = data.times.map(({ observations }) => observations.x.map((_, k) => {
    const row = Object.fromEntries(Object.entries(observations).map(([name, all]) => [name, all[k]]));
    for (const name of ["source", "variable", "station", "fate", "units"]) row[name] = data.texts[row[name]];
    return row;
  }));
  const allRows = rowsAt.flat();
  const distinct = (values) => [...new Set(values)];
  const names = {
    source: distinct(allRows.map((row) => row.source)),
    fate: distinct(["assimilated", "gross_error", "monitored", ...allRows.map((row) => row.fate)]),
  };
  const kindOf = (row) => `${row.source}: ${row.variable}`;
  const kinds = distinct(allRows.filter((row) => row.source).map(kindOf)).sort();

  const variable = () => data.variables[controls.variable.value];
  const level = () => variable().levels[controls.level.value];
  const region = () => data.regions[controls.region.value];
  const ofSource = (rows) => rows.filter((row) => [kindOf(row), undefined].includes(kinds[controls.source.value - 1]));
  let zoom = null; // the reader's own ranges of x and y, which all panels share

  function offer(select, labels, wanted) {
    select.replaceChildren(...Object.entries(labels).map(([value, text]) => new Option(text, value)));
    if (wanted in labels) select.value = wanted;
    (select.closest("label") ?? select).hidden = select.closest("label") && select.length < 2;
  }

  function offerLevels() {
    offer(controls.level, variable().levels.map(({ name }) => name), variable().firstLevel);
    controls.contours.checked = !isLine && variable().smooth;
  }

  function offerQuantities() {
    const has = (name) => name in level().rasters || (name === "background" && has("analysis"));
    const labels = Object.fromEntries(Object.entries(QUANTITIES).filter(([name]) => has(name)));
    panels.slice(0, 2).forEach(({ choice }, k) => {
      const usual = k ? "increment" : has("analysis") ? "analysis" : "spread";
      offer(choice, labels, has(choice.value) ? choice.value : usual);
    });
  }

  // All the times that the page has of a quantity, one after another.
  async function valuesOf(quantity) {
    const { rasters } = level();
    if (quantity !== "background") return unpack(rasters[quantity]);
    const [analysis, increment] = await Promise.all([rasters.analysis, rasters.increment].map(unpack));
    return analysis.map((value, k) => value - increment[k]);
  }

  // The part of one time's raster that lies in some ranges, with a margin.
  function cropped(values, time, ranges, margin) {
    const [[left, right], [bottom, top]] = ["x", "y"].map((name) => [
      Math.max(data[name].findLastIndex((at) => at <= ranges[name][0]) - margin, 0),
      data[name].findLastIndex((at) => at < ranges[name][1]) + 2 + margin,
    ]);
    const [x, y] = [data.x.slice(left, right), data.y.slice(bottom, top)];
    const start = (j) => time * pixels + (bottom + j) * data.x.length + left;
    return { x, y, z: y.map((_, j) => Array.from(values.subarray(start(j), start(j) + x.length))) };
  }

  // Over all times, so that a colour keeps its meaning in the animation.
  const ranges = new Map();
  async function rangeOf(quantity) {
    const key = [controls.variable.value, controls.level.value, controls.region.value, quantity].join();
    if (!ranges.has(key)) {
      const values = await valuesOf(quantity);
      const times = Array.from({ length: values.length / pixels }, (_, time) => time);
      const seen = times.flatMap((time) => cropped(values, time, region(), 0).z.flat());
      ranges.set(key, colourRange(seen, quantity === "increment"));
    }
    return ranges.get(key);
  }

  async function fieldAt(quantity, time, smooth) {
    const values = await valuesOf(quantity);
    let field = cropped(values, values.length > pixels ? time : 0, zoom ?? region(), 2);
    while (smooth && field.x.length * field.y.length < 2500) field = refinedField(field);
    return field;
  }

  async function fieldPanel(quantity, wantedTime) {
    const { name, units, amount } = variable();
    const values = await valuesOf(quantity);
    const time = values.length > pixels ? wantedTime : data.times.length - 1;
    const isState = quantity === "analysis" || quantity === "background";
    const ownUnits = isState || quantity === "increment" || quantity === "spread" ? units : "";
    const word = quantity === "observation_count" ? "for" : "of";
    const title = [`${QUANTITIES[quantity]} ${word} ${name}${ownUnits && ` (${ownUnits})`}`, level().name];
    const range = await rangeOf(isState ? "analysis" : quantity);
    if (isLine) {
      const y = values.slice(values.length > pixels ? time * pixels : 0).slice(0, pixels);
      const x = data.x.length > 1 ? data.x : data.y;
      const mode = pixels < 60 ? "lines+markers" : "lines";
      return { title, time, range, traces: [{ x, y, mode, line: { color: data.colours[0] } }] };
    }
    const contours = controls.contours.checked && "analysis" in level().rasters;
    const field = await fieldAt(quantity, time, contours);
    const scale = quantity === "increment" ? SCALES.signed : isState && !amount ? SCALES.field : SCALES.positive;
    const [traces, above] = [[shading(field, range, scale, contours)], []];
    if (contours) {
      const state = isState ? field : await fieldAt("analysis", time, true);
      const [low, high] = await rangeOf("analysis");
      const isobars = units === "hPa" && high - low > 25 && high - low < 150;
      const size = isobars ? (region().x[1] - region().x[0] > 300 || isNarrow() ? 8 : 4) : roundStep(high - low, 14);
      traces.push(contourLines(state, [low, high], size, isState ? "#2b2b3a" : "#8a8a94"));
      if (isState && isobars) above.push(highsAndLows(state, zoom ?? region()));
    }
    if (controls.stations.checked) {
      const rows = ofSource(rowsAt[time]);
      const own = rows.filter((row) => row.variable === name);
      above.unshift(stations(own.length ? own : rows));
    }
    return { title, time, traces, above };
  }

  function observationPanel(view, time) {
    const rows = ofSource(rowsAt[time]);
    if (view in names) {
      return { title: [VIEWS[view]], time, traces: [], above: groups(rows, view, names[view], data.colours) };
    }
    const known = ofSource(allRows).filter((row) => row[view] !== null);
    const like = known.find((row) => row.variable === variable().name) ?? known[0];
    const isLike = (row) => row[view] !== null && row.variable === like.variable && row.units === like.units;
    const [cmin, cmax] = colourRange(known.filter(isLike).map((row) => row[view]), true);
    const shown = rows.filter(isLike);
    const marker = {
      color: shown.map((row) => row[view]), cmin, cmax, colorscale: SCALES.signed, colorbar: colourBar(),
      line: { width: 0.5, color: "#555" }, size: shown.length <= FEW_OBSERVATIONS ? 10 : 5,
    };
    const title = [VIEWS[view], like && `${like.variable}${like.units && ` (${like.units})`}`];
    return { title, time, traces: [], above: [dots(shown, marker, true)] };
  }

  function degreesText(degrees, isLongitude) {
    const at = +(isLongitude ? ((degrees % 360) + 540) % 360 - 180 : degrees).toFixed(4);
    return `${Math.abs(at)}°${at % 180 ? (isLongitude ? "EW" : "NS")[+(at < 0)] : ""}`;
  }

  function mapAxis(name, count) {
    const range = [...(zoom ?? region())[name]];
    const axis = { range, constrain: "domain", zeroline: false, automargin: false, showgrid: data.kind !== "rows" };
    if (data.kind === "plane") return axis;
    const span = range[1] - range[0];
    const step = span > 25 * count ? 60 : span > 20 * count ? 30 : roundStep(span, count);
    const round = Array.from({ length: span / step + 2 }, (_, k) => (Math.floor(range[0] / step) + k) * step);
    const ticks = data.ticks?.[+(name === "y")] ?? round.map((degrees) => [degrees, degrees]);
    const ticktext = ticks.map(([, degrees]) => degreesText(degrees, name === "x"));
    return { ...axis, tickvals: ticks.map(([at]) => at), ticktext, tickangle: 0, ticks: "outside", ticklen: 3 };
  }

  async function outline(packed, color, width) {
    const [x, y] = await Promise.all(packed.map(unpack));
    return { x, y, mode: "lines", line: { color, width }, hoverinfo: "skip" };
  }

  function timeText(time) {
    const { cycle, time: iso } = data.times[time];
    const date = iso.replace("T", " ").replace(/(:00)?Z?$/, "");
    return [date, cycle && (cycle > 1 || data.times.length > 1) && `cycle ${cycle}`].filter(Boolean).join(", ");
  }

  async function draw({ plot, choice }, k) {
    const { title, time, range, traces, above = [] } =
      await (k < 2 ? fieldPanel : observationPanel)(choice.value, +controls.time.value);
    if (data.graticule) traces.push(await outline(data.graticule, "rgba(0,0,0,0.18)", 0.7));
    if (data.coasts) {
      const inRegion = !zoom || ["x", "y"].every((n) => zoom[n][0] >= region()[n][0] && zoom[n][1] <= region()[n][1]);
      traces.push(await outline(data.coasts.at(inRegion ? controls.region.value : -1), "#4a4033", 1.1));
    }
    const margin = { l: 58, r: 20, t: 44, b: 72, autoexpand: false };
    const width = plot.clientWidth - margin.l - margin.r;
    const { x, y, stretch } = { ...region(), ...zoom };
    const mapHeight = Math.min((width * stretch * (y[1] - y[0])) / (x[1] - x[0]), Math.max(0.65 * innerHeight, 300));
    const layout = {
      template: TEMPLATE, margin, showlegend: k > 1, plot_bgcolor: k < 2 && !isLine ? "#d9d9d9" : "#fff",
      height: Math.round((isLine ? 200 : Math.max(mapHeight, 100)) + margin.t + margin.b),
      title: {
        text: `<b>${plain(title[0])}</b><br>${plain([title[1], timeText(time)].filter(Boolean).join(", "))}`,
        font: { size: width < 400 ? 11 : 13 }, x: 0.5, y: 1, yanchor: "top", pad: { t: 20 },
      },
    };
    if (isLine) {
      const [x, y] = data.kind === "plane" ? ["x", "y"] : ["longitude (°E)", "latitude (°N)"];
      const room = (range[1] - range[0]) / 15;
      layout.xaxis = { title: { text: data.x.length > 1 ? x : y } };
      layout.yaxis = { range: [range[0] - room, range[1] + room] };
      margin.b = 45;
    } else {
      layout.xaxis = mapAxis("x", width < 400 ? 5 : 8);
      layout.yaxis = { ...mapAxis("y", 6), scaleanchor: "x", scaleratio: stretch };
    }
    plot.style.height = `${layout.height}px`;
    const isNew = !plot.data;
    const config = { ...CONFIG, responsive: false, doubleClick: isLine && "reset" };
    if (!isLine) config.modeBarButtons = [["toImage", "zoom2d", "pan2d", WHOLE]];
    layout.width = plot.clientWidth;
    await Plotly.react(plot, [...traces, ...above].map((trace) => ({ showlegend: false, ...trace })), layout, config);
    if (isNew && !isLine) plot.on("plotly_relayout", (change) => follow(plot, change)), plot.on("plotly_doubleclick", WHOLE.click);
  }

  const WHOLE = { name: "Reset the view", icon: Plotly.Icons.home, click: () => ((zoom = null), redraw()) };

  function follow(plot, change) {
    if (!Object.keys(change).some((key) => key.includes("axis.range"))) return;
    const [x, y] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
    const overlaps = x[0] < data.x.at(-1) && x[1] > data.x[0] && y[0] < data.y.at(-1) && y[1] > data.y[0];
    zoom = overlaps ? { x: [...x], y: [...y] } : null;
    redraw();
  }

  // Requests that come while it draws are answered by one further drawing.
  let [drawing, stale] = [null, false];
  function redraw() {
    stale = true;
    form.ariaBusy = "true";
    return (drawing ??= (async () => {
      try {
        while (stale) {
          stale = false;
          controls.when.value = timeText(+controls.time.value);
          for (const [k, panel] of panels.entries()) await draw(panel, k);
          await pause();
        }
      } finally {
        [drawing, form.ariaBusy] = [null, "false"];
      }
    })());
  }

  let player = null;
  controls.play.addEventListener("click", async () => {
    const own = (player = player ? null : Symbol());
    controls.play.textContent = player ? "Pause" : "Play";
    while (own && player === own) {
      controls.time.value = (+controls.time.value + 1) % data.times.length;
      await Promise.all([redraw(), pause(FRAME_MS)]);
    }
  });
  form.addEventListener("input", ({ target }) => {
    if (target === controls.variable) offerLevels();
    if (target === controls.region) zoom = null;
    offerQuantities();
    redraw();
  });
  let pageWidth = innerWidth; // a phone's height changes as it scrolls
  addEventListener("resize", () => pageWidth !== innerWidth && ((pageWidth = innerWidth), redraw()));

  offer(controls.variable, data.variables.map(({ name }) => name), data.firstVariable);
  offer(controls.region, data.regions.map(({ name }) => name), 0);
  offer(controls.source, kinds.length > 1 ? ["all", ...kinds] : ["all"], 0);
  offerLevels();
  offerQuantities();
  const views = kinds.length ? VIEWS : { fate: VIEWS.fate };
  panels.slice(2).forEach(({ choice }, k) => {
    offer(choice, views, k ? "fate" : names.source.length > 1 ? "source" : "background_departure");
    if (k && !kinds.length) panels.pop().plot.parentElement.remove();
  });
  Object.assign(controls.time, { max: data.times.length - 1, value: data.firstTime });
  controls.time.parentElement.hidden = data.times.length < 2;
  controls.contours.parentElement.hidden = isLine;
  controls.stations.parentElement.hidden = !allRows.length;
  controls.stations.checked = allRows.length > 0 && allRows.length <= FEW_OBSERVATIONS * data.times.length;
  redraw();
})();
