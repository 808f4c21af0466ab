// The data, and the small parts that every view is built from.
let view = JSON.parse(document.getElementById("view").textContent);

// Strings become text nodes, never markup.
function html(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function link(address, ...children) {
  return Object.assign(html("a", "", ...children), { href: address });
}

function addressOf(...parts) {
  return "#/" + parts.map(encodeURIComponent).join("/");
}

function evidenceAddress(monitor, id, ending) {
  return `evidence/${encodeURIComponent(monitor)}/${encodeURIComponent(id)}.${ending}`;
}

function table(title, className, rows, headings) {
  const line = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
  const lines = [headings && line("th", headings), ...rows.map((cells) => line("td", cells))];
  return rows.length > 0 && html("div", "", title && html("h3", "", title), html("table", className, ...lines));
}

const number = (value, digits = 6) => (value === null ? "" : `${+value.toPrecision(digits)}`);
const scoreText = (score) => (score < 100 ? score.toFixed(2) : number(score, 3));

// Builds a part anew only when its data has changed, so that a selection or a click survives.
function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (node.shows === key) return;
  node.shows = key;
  node.replaceChildren(...build().filter(Boolean));
}

function isDate(time) {
  return view.times !== null && view.times !== "number" && time > 1e8 && time < 2e11;
}

// Times without a zone are shown as they were written, and all others in the browser's zone.
function when(time) {
  if (!isDate(time)) return view.times === null ? `row ${time}` : `${+time.toFixed(3)} s`;
  const offset = view.times === "wall" ? 0 : new Date(time * 1000).getTimezoneOffset() * 60;
  return new Date((time - offset) * 1000).toISOString().slice(0, 19).replace("T", " ");
}

function timeLabel(time) {
  if (!isDate(time)) return view.times === null ? "row" : "seconds";
  return view.times === "wall" ? "time" : `local time (${Intl.DateTimeFormat().resolvedOptions().timeZone})`;
}
