const payload = JSON.parse(document.getElementById("payload").textContent);
const byId = (id) => document.getElementById(id);
// Okabe and Ito's palette, which stays distinct under colour blindness.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000"];

function unpack(text, Type = Float32Array) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = characters.charCodeAt(k);
  return new Type(bytes.buffer);
}

const spaced = (low, high, count) => Array.from({ length: count }, (_, k) => low + ((high - low) * k) / (count - 1));
const rounded = (value, digits = 4) => String(Number(value.toPrecision(digits)));
// Plotly reads tags in its labels.
const asText = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function line(x, y, name, colour, style = {}, more = {}) {
  return { x, y, name, mode: x.length > 1 ? "lines" : "markers", line: { color: colour, width: 2, ...style }, ...more };
}

function draw(id, traces, xTitle, yTitle, more = {}) {
  const axis = (text) => ({ title: { text, standoff: 6 }, automargin: true, gridcolor: "#e8ecf1", exponentformat: "none" });
  const layout = {
    height: 320,
    margin: { l: 55, r: 12, t: 8, b: 42 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2530" },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", font: { size: 11 } },
    xaxis: axis(xTitle),
    yaxis: axis(yTitle),
    ...more,
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
}
