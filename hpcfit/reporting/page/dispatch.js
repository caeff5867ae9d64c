function seriesTrace([name, values, style], k) {
  const [x, y, colour] = [payload.dispatch.axis, Array.from(unpack(values)), COLOURS[k % COLOURS.length]];
  if (style === "stacked") return { type: "bar", x, y, name: asText(name), marker: { color: colour } };
  const dash = { line: "solid", dashed: "dash", limit: "dot" }[style];
  // A limit may hold at one step alone, where a line would not show.
  const marks = style === "limit" ? { mode: "lines+markers", marker: { size: 4, color: colour } } : {};
  return line(x, y, asText(name), colour, { dash }, marks);
}

function showView() {
  const [, charts] = payload.dispatch.views[byId("view").value];
  const holder = byId("charts");
  for (const plot of holder.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  holder.replaceChildren(
    ...charts.map((chart, k) => {
      const figure = document.createElement("figure");
      figure.append(element("figcaption", chart.title), Object.assign(document.createElement("div"), { id: `chart-${k}` }));
      return figure;
    }),
  );
  charts.forEach((chart, k) =>
    draw(`chart-${k}`, chart.series.map(seriesTrace), payload.dispatch.axisTitle, asText(chart.unit), { barmode: "relative" }),
  );
}

byId("view").append(...payload.dispatch.views.map(([name], k) => new Option(name, k)));
byId("view").onchange = showView;
showView();
