// The plots and coefficients of the plant and stage that the reader has chosen.

const { flow: FLOW, volume: VOLUME, length: LENGTH, power: POWER } = payload.units;
const POINTS = 41;
const LOWER_DASH = "longdashdot";
const stageIds = unpack(payload.stages, Int32Array);
const operatingPoints = payload.points === undefined ? null : unpack(payload.points);
const pointStarts = operatingPoints && unpack(payload.pointStarts, Int32Array);
const plantsById = new Map(payload.plants.map((plant) => [String(plant.id), plant]));

// A slice is a line through the box: it has a name, and pointAt gives its point for each value of x.
// Its traces are the exact power and each candidate's bounds, with crosses where a lower bound passes the truth.
function sliceTraces(x, slice, colour, exact, fits) {
  const points = x.map((value) => slice.pointAt(value));
  const truth = points.map(exact.power);
  const unlisted = (label) => ({ name: `${label}, ${slice.name}`, legendgroup: slice.name, showlegend: false });

  const traces = [lineTrace({ x, y: truth, colour, width: 1.5, name: slice.name, legendgroup: slice.name })];
  for (const fit of fits) {
    traces.push(lineTrace({ x, y: points.map(fit.ceiling), colour, dash: fit.dash, ...unlisted(fit.name) }));
    if (fit.lower.length === 0) continue;

    const floor = points.map(fit.floor);
    traces.push(lineTrace({ x, y: floor, colour, dash: LOWER_DASH, width: 1, ...unlisted(`lower ${fit.name}`) }));
    // The margin allows for the payload's 32-bit floats.
    const tooHigh = floor.map((value, point) => (value > truth[point] * 1.0001 + 1e-4 ? value : null));
    const marker = { symbol: "x", size: 6, color: COLOURS[4] };
    traces.push({ x, y: tooHigh, mode: "markers", marker, ...unlisted("lower planes above the truth") });
  }
  return traces;
}

// Traces with no points, which explain the kinds of line in the legend
function legendTraces(fits) {
  const entry = (style) => lineTrace({ x: [null, null], y: [null, null], colour: GREY, ...style });
  const traces = [entry({ name: "exact", width: 1.5 })];
  for (const fit of fits) traces.push(entry({ name: fit.name, dash: fit.dash }));
  if (fits.some((fit) => fit.lower.length > 0)) {
    traces.push(entry({ name: "lower (× too high)", dash: LOWER_DASH, width: 1 }));
  }
  return traces;
}

function drawSlices(id, x, xTitle, slices, exact, fits) {
  const fitsWithPlanes = fits.filter((fit) => fit.upper.length > 0);
  const traces = slices.flatMap((slice, position) => sliceTraces(x, slice, COLOURS[position], exact, fitsWithPlanes));
  draw(id, [...traces, ...legendTraces(fitsWithPlanes)], xTitle, `Power (${POWER})`);
}

// A plant that runs at one storage has only that.
function storagesIn(box, count) {
  return box.maxStorage > box.minStorage ? evenlySpaced(box.minStorage, box.maxStorage, count) : [box.minStorage];
}

function drawPowerAgainstFlow(box, exact, fits) {
  const slices = storagesIn(box, 3).map((storage) => ({
    name: `${rounded(storage)} ${VOLUME}`,
    pointAt: (flow) => ({ storage, flow, spill: 0 }),
  }));
  drawSlices("power", evenlySpaced(0, box.maxFlow, POINTS), `Turbined flow (${FLOW})`, slices, exact, fits);
}

function drawPowerAgainstSpill(box, exact, fits) {
  const storage = (box.minStorage + box.maxStorage) / 2;
  const slices = evenlySpaced(0, box.maxFlow, 3).map((flow) => ({
    name: `${rounded(flow)} ${FLOW}`,
    pointAt: (spill) => ({ storage, flow, spill }),
  }));
  const spills = box.maxSpill > 0 ? evenlySpaced(0, box.maxSpill, POINTS) : [0];
  drawSlices("spill", spills, `Spill (${FLOW})`, slices, exact, fits);
}

// Where the plant ran in this set. Each marker stands for the points near it, and its area for their share of the time.
function operatingPointTraces(set) {
  if (!operatingPoints) return [];
  const rows = [];
  for (let row = pointStarts[set]; row < pointStarts[set + 1]; row++) rows.push(rowOf(operatingPoints, row, 3));
  const size = rows.map(([weight]) => 4 + 22 * Math.sqrt(weight));
  const trace = {
    x: rows.map(([, , flow]) => flow),
    y: rows.map(([, storage]) => storage),
    customdata: rows.map(([weight]) => 100 * weight),
    mode: "markers",
    name: "operating points",
    showlegend: true,
    cliponaxis: false,
    marker: { size, color: "rgba(28, 37, 48, 0.35)", line: { color: "#1c2530", width: 1 } },
    hovertemplate: `%{x:.4r} ${FLOW}, %{y:.5r} ${VOLUME}: %{customdata:.1f} % of the time<extra></extra>`,
  };
  return [trace];
}

function drawErrorMaps(plant, set, box, exact, fits) {
  const storages = storagesIn(box, POINTS);
  const flows = evenlySpaced(0, box.maxFlow, POINTS);

  function errorPct(fit, point) {
    if (fit.upper.length === 0) return null;
    return (100 * (fit.ceiling(point) - exact.power(point))) / plant.capacity;
  }

  const maps = fits.map((fit) => storages.map((storage) => flows.map((flow) => errorPct(fit, { storage, flow, spill: 0 }))));
  // All maps share one scale, so that their colours compare.
  const largestPct = Math.max(0.05, ...maps.flat(2).map(Math.abs));
  maps.forEach((errorsPct, position) => {
    const trace = {
      type: "heatmap",
      x: flows,
      y: storages,
      z: errorsPct,
      zmin: -largestPct,
      zmax: largestPct,
      colorscale: [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b35806"]],
      colorbar: { thickness: 12, title: { text: "% of capacity: under (−), over (+)", side: "right" } },
      hovertemplate: `%{x:.4r} ${FLOW}, %{y:.5r} ${VOLUME}: %{z:+.2f} %<extra></extra>`,
    };
    const id = `map-${position}`;
    draw(id, [trace, ...operatingPointTraces(set)], `Turbined flow (${FLOW})`, `Storage (${VOLUME})`);
    if (storages.length === 1) Plotly.relayout(id, { "yaxis.tickvals": storages });
  });
}

function shadedBand(x0, x1, text) {
  const label = { text, textposition: "top left", font: { size: 11, color: GREY } };
  return { type: "rect", x0, x1, y0: 0, y1: 1, yref: "paper", layer: "below", fillcolor: "#eaf2f9", line: { width: 0 }, label };
}

function drawForebay(box, exact) {
  const { storages, forebay } = exact.tables;
  const trace = lineTrace({ x: [...storages], y: [...forebay], colour: COLOURS[0], name: "forebay" });
  const shapes = [];
  if (box.maxStorage > box.minStorage) shapes.push(shadedBand(box.minStorage, box.maxStorage, "fitting window"));
  draw("forebay", [trace], `Storage (${VOLUME})`, `Level (${LENGTH})`, { shapes });
}

function drawTailrace(box, exact) {
  const outflows = [...exact.tables.outflows];
  const trace = lineTrace({ x: outflows, y: outflows.map(exact.tailrace), colour: COLOURS[0], name: "tailrace" });
  const shapes = [shadedBand(0, box.maxFlow, "turbines")];
  draw("tailrace", [trace], `Outflow (${FLOW})`, `Level (${LENGTH})`, { shapes });
}

function tableRow(cellTag, texts) {
  const row = element("tr");
  row.append(...texts.map((text) => element(cellTag, text)));
  return row;
}

function listPlanes(table, fit) {
  const headings = [
    `Constant (${POWER})`,
    `Storage (per ${VOLUME})`,
    `Turbined (per ${FLOW})`,
    `Spill (per ${FLOW})`,
    `Below (per ${VOLUME})`,
  ];
  const planeRow = (sign, plane) => tableRow("td", [sign, ...Array.from(plane, (value) => rounded(value, 5))]);
  table.replaceChildren(
    tableRow("th", ["", ...headings.slice(0, fit.width)]),
    ...fit.upper.map((plane) => planeRow("g ≤", plane)),
    ...fit.lower.map((plane) => planeRow("g ≥", plane)),
  );
}

function describeErrors(fit) {
  if (fit.upper.length === 0) return "no planes in this stage";
  const percent = (value) => `${value.toFixed(2)} %`;
  const { rms, bias, over, under, rmsWithSpill, lowerExcess } = fit.errors;
  const parts = [
    `${fit.upper.length} planes`,
    `rms ${percent(rms)}, bias ${percent(bias)}, over by up to ${percent(over)}, under by up to ${percent(under)}`,
    `rms with spill ${percent(rmsWithSpill)}`,
  ];
  if (fit.lower.length > 0) parts.push(`lower planes up to ${percent(lowerExcess)} above the truth`);
  return parts.join("; ");
}

function showChosenSet() {
  const plant = plantsById.get(byId("plant").value);
  const set = Number(byId("stage").value);
  const box = boxOf(set);
  const exact = exactFunction(plant, box);
  const fits = candidates.map((candidate) => fittedFunction(candidate, set, plant, box));

  const lines = fits.map((fit) => (fits.length > 1 ? `${fit.name}: ${describeErrors(fit)}` : describeErrors(fit)));
  byId("detail-errors").textContent = lines.join("\n");
  drawPowerAgainstFlow(box, exact, fits);
  drawErrorMaps(plant, set, box, exact, fits);
  drawPowerAgainstSpill(box, exact, fits);
  drawForebay(box, exact);
  drawTailrace(box, exact);
  fits.forEach((fit, position) => listPlanes(byId(`planes-${position}`), fit));
}

// Shows a plant at its worst stage. The id is text, as the page's elements hold it.
function showPlant(id) {
  const plant = plantsById.get(id);
  byId("plant").value = id;
  byId("detail-name").textContent = plant.name;

  const options = [];
  for (let set = plant.first; set < plant.first + plant.count; set++) {
    const stage = `${payload.stageNoun} ${stageIds[set]}`;
    options.push(new Option(set === plant.worst ? `${stage} (worst)` : stage, set));
  }
  byId("stage").replaceChildren(...options);
  byId("stage").value = plant.worst;

  for (const row of document.querySelectorAll("#plants tbody tr")) {
    row.setAttribute("aria-current", row.dataset.plant === id);
  }
  showChosenSet();
}

const plantsByName = [...payload.plants].sort((one, other) => one.name.localeCompare(other.name));
byId("plant").append(...plantsByName.map((plant) => new Option(plant.name, plant.id)));
byId("plant").onchange = (event) => showPlant(event.target.value);
byId("stage").onchange = showChosenSet;
