// The charts of the dispatch, for the part of the system that the reader has chosen. charts.py says what they hold.

const DASH_OF_STYLE = { line: "solid", dashed: "dash", limit: "dot", ceiling: "solid" };
const ZONE_COLOUR = "rgba(213, 94, 0, 0.2)";
const BAND_COLOUR = "rgba(0, 114, 178, 0.18)";
// By the values of a series of the style "state", from -1 up
const STATES = [
  { name: "unavailable", colour: GREY },
  { name: "off", colour: "#e8ecf1" },
  { name: "on", colour: COLOURS[0] },
];
const MOST_STEPS_WITH_GAPS = 60;

function zoneTrace(series, isFirstZone) {
  const lows = Array.from(unpack(series.lowerValues));
  const highs = Array.from(unpack(series.values));
  return {
    type: "bar",
    x: payload.dispatch.axis,
    base: lows,
    y: highs.map((high, step) => high - lows[step]),
    name: series.name,
    legendgroup: series.name,
    showlegend: isFirstZone,
    marker: { color: ZONE_COLOUR },
    hovertext: highs.map((high, step) => `${rounded(lows[step])} to ${rounded(high)}`),
    hoverinfo: "text+name",
  };
}

// The lower edge, and then the upper one, which is filled down to it
function bandTraces(series) {
  const edge = (values) => ({
    ...lineTrace({ x: payload.dispatch.axis, y: Array.from(unpack(values)), colour: BAND_COLOUR, width: 0 }),
    name: series.name,
    legendgroup: series.name,
  });
  return [
    { ...edge(series.lowerValues), showlegend: false },
    { ...edge(series.values), fill: "tonexty", fillcolor: BAND_COLOUR },
  ];
}

// A grid of cells with one row for each series, and an empty trace for each state, to give it a legend
function stateTraces(allSeries) {
  const x = payload.dispatch.axis;
  const z = allSeries.map((series) => Array.from(unpack(series.values)));
  const grid = {
    type: "heatmap",
    x,
    y: allSeries.map((series) => escapedLabel(series.name)),
    z,
    zmin: -1,
    zmax: 1,
    colorscale: STATES.map((state, position) => [position / (STATES.length - 1), state.colour]),
    showscale: false,
    xgap: x.length <= MOST_STEPS_WITH_GAPS ? 1 : 0,
    ygap: 6,
    text: z.map((row) => row.map((value) => STATES[value + 1].name)),
    hoverinfo: "x+y+text",
  };
  const legend = STATES.map(({ name, colour }) => ({
    x: [null],
    y: [null],
    name,
    mode: "markers",
    marker: { color: colour, symbol: "square", size: 11 },
  }));
  return [grid, ...legend];
}

function seriesTrace(series, position, isStepped) {
  const x = payload.dispatch.axis;
  const y = Array.from(unpack(series.values));
  const name = escapedLabel(series.name);
  const colour = series.style === "ceiling" ? GREY : COLOURS[position % COLOURS.length];
  if (series.style === "stacked") return { type: "bar", x, y, name, marker: { color: colour } };

  const trace = lineTrace({ x, y, name, colour, dash: DASH_OF_STYLE[series.style] });
  if (isStepped) trace.line.shape = "hvh";
  if (series.style === "ceiling") trace.line.width = 1;
  if (series.style === "limit") {
    // A limit may hold at one step alone, where a line would not show.
    trace.mode = "lines+markers";
    trace.marker = { size: 4, color: colour };
  }
  return trace;
}

function chartFigure(chart, position) {
  const plot = element("div");
  plot.id = `chart-${position}`;
  const figure = element("figure");
  figure.append(element("figcaption", chart.title), plot);
  return figure;
}

function drawChart(chart, position) {
  const layout = { barmode: "relative" };
  // Around a single date, Plotly would lay out an axis of milliseconds.
  if (payload.dispatch.axis.length === 1) layout.xaxis = { type: "category", title: { text: payload.dispatch.axisTitle } };
  let traces;
  if (chart.series.every((series) => series.style === "state")) {
    traces = stateTraces(chart.series);
    layout.yaxis = { type: "category", autorange: "reversed", automargin: true, showgrid: false };
  } else {
    const zones = chart.series.filter((series) => series.style === "zone");
    const others = chart.series.filter((series) => !["zone", "band"].includes(series.style));
    traces = [
      ...chart.series.filter((series) => series.style === "band").flatMap(bandTraces),
      ...others.map((series, place) => seriesTrace(series, place, chart.isStepped)),
      ...zones.map((series, place) => zoneTrace(series, place === 0)),
    ];
    if (zones.length > 0) Object.assign(layout, { barmode: "overlay", bargap: 0 });
  }
  draw(`chart-${position}`, traces, payload.dispatch.axisTitle, escapedLabel(chart.axisTitle), layout);
}

function showChosenGroup() {
  const { charts } = payload.dispatch.groups[byId("view").value];
  const holder = byId("charts");
  for (const plot of holder.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  // All figures must stand in the grid before any is drawn, since a plot takes its width from there.
  holder.replaceChildren(...charts.map(chartFigure));
  charts.forEach(drawChart);
}

byId("view").append(...payload.dispatch.groups.map((group, position) => new Option(group.name, position)));
byId("view").onchange = showChosenGroup;
if (payload.dispatch.groups.length > 0) showChosenGroup();
