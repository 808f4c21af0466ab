// The data, and the small parts that every view is built from.
let view = JSON.parse(document.getElementById("view").textContent);

// The worst first. Each tone has a shape too, so that colour is never alone.
const STATES = {
  unacknowledged: ["Alarm", "alarm"],
  acknowledged: ["Alarm, acknowledged", "alarm"],
  returned: ["Returned, unacknowledged", "caution"],
  stale: ["No data", "caution"],
  degraded: ["Degraded", "caution"],
  unknown_mode: ["Unknown mode", "caution"],
  shelved: ["Shelved", "paused"],
  out_of_service: ["Out of service", "paused"],
  learning: ["Learning", "paused"],
  waiting: ["Waiting", "normal"],
  stopped: ["Stopped", "normal"],
  normal: ["Normal", "normal"],
};
const SHAPES = { alarm: "▲", caution: "◆", paused: "■", normal: "○" };

function stateOf(alarm) {
  return alarm.state === "normal" && alarm.condition === "waiting" ? "waiting" : alarm.state;
}

// Strings become text nodes, never markup.
function html(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter((child) => child || child === 0));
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

function badge(alarm) {
  const [label, tone] = STATES[stateOf(alarm)];
  const severity = alarm.active && alarm.severity !== "major" ? ` (${alarm.severity})` : "";
  return html("span", `badge ${tone}`, `${SHAPES[tone]} ${label}${severity}`);
}

function table(title, className, rows) {
  const line = (cells) => html("tr", "", ...cells.map((cell) => html("td", "", cell)));
  return rows.length > 0 && html("div", "", html("h3", "", title), html("table", className, ...rows.map(line)));
}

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
