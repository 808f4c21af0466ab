"use strict";
let view = JSON.parse(document.getElementById("view").textContent);

const STATES = {
  unacknowledged: ["Alarm", "alarm"],
  acknowledged: ["Alarm, acknowledged", "alarm"],
  returned: ["Returned, unacknowledged", "caution"],
  shelved: ["Shelved", "caution"],
  out_of_service: ["Out of service", "caution"],
  stale: ["No data", "caution"],
  degraded: ["Degraded", "caution"],
  learning: ["Learning", "caution"],
  unknown_mode: ["Unknown mode", "caution"],
  stopped: ["Stopped", ""],
  waiting: ["Waiting", ""],
  normal: ["Normal", ""],
};

// Strings become text nodes, never markup.
function html(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function when(time) {
  if (view.times === null) return `row ${time}`;
  if (view.times === "number" || !(time > 1e8 && time < 2e11)) return `${+time.toFixed(3)} s`;
  const text = new Date(time * 1000).toISOString().slice(0, 19).replace("T", " ");
  return view.times === "wall" ? text : `${text} UTC`;
}

function table(title, className, rows) {
  const line = (cells) => html("tr", "", ...cells.map((c) => (c instanceof Node ? c : html("td", "", c))));
  return rows.length > 0 && html("div", "", html("h3", "", title), html("table", className, ...rows.map(line)));
}

function chart(points, width) {
  const height = 210, left = 40, right = width - 6, top = 10, bottom = height - 24;
  const first = points[0], last = points[points.length - 1];
  const highest = Math.max(1.25, ...points.map((point) => point[2])) * 1.03;
  const rough = highest / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((n) => n * power >= rough) * power;
  const x = (point) => (left + ((right - left) * (point[0] - first[0])) / (last[0] - first[0] || 1)).toFixed(1);
  const y = (score) => +(bottom - ((bottom - top) * score) / highest).toFixed(1);
  const level = (score, name) => svg("line", { class: name, x1: left, x2: right, y1: y(score), y2: y(score) });
  const label = `Control chart of subgroups ${first[0]} to ${last[0]}`;
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  for (let score = 0; score < highest; score += step) {
    const tick = { x: left - 6, y: y(score) + 4, "text-anchor": "end" };
    picture.append(level(score, "grid"), svg("text", tick, `${+score.toPrecision(3)}`));
  }
  const signals = points.filter((point) => point[2] > 1);
  const end = width < 480 && when(first[1]).slice(0, 10) === when(last[1]).slice(0, 10) ? 11 : 0;
  picture.append(
    level(1, "limit"),
    svg("text", { x: left + 4, y: y(1) - 4 }, "limit"),
    svg("polyline", { class: "trace", points: points.map((p) => `${x(p)},${y(p[2])}`).join(" ") }),
    svg("path", { class: "signal", d: signals.map((p) => `M${x(p)},${y(p[2])}h0`).join("") }),
    svg("text", { x: left, y: height - 5 }, when(first[1]).replace(" UTC", "")),
    svg("text", { x: right, y: height - 5, "text-anchor": "end" }, when(last[1]).slice(end)),
  );
  return picture;
}

function weights(side, sensors) {
  return table(`The pattern in ${side}`, "weights", sensors.map(({ name, weight }) => {
    const bar = html("div", "bar");
    bar.style.width = `${50 * Math.abs(weight)}%`;
    bar.style.left = `${50 + 50 * Math.min(weight, 0)}%`;
    return [name, html("td", "track", bar), (weight > 0 ? "+" : "") + weight.toFixed(2)];
  }));
}

function card(monitor, width) {
  const { alarm, points, sides } = monitor, last = points[points.length - 1];
  const waiting = alarm.state === "normal" && alarm.condition === "waiting";
  const [label, tone] = STATES[waiting ? "waiting" : alarm.state];
  return html("section", tone,
    html("header", "",
      html("h2", "", monitor.name),
      html("span", "badge", label),
      html("span", "soft", `${sides[0]} and ${sides[1]}`),
      last && html("span", "score", `last score ${last[2].toFixed(2)} at subgroup ${last[0]}`)),
    alarm.message && html("p", "message", alarm.message),
    alarm.reason && html("p", "soft", `${alarm.condition}: ${alarm.reason}`),
    last && chart(points, width),
    html("div", "columns",
      weights(sides[0], alarm.x),
      weights(sides[1], alarm.y),
      table("Advisories", "facts", monitor.advisories),
      view.live && table("Input health", "facts", monitor.facts)),
    !view.live && table("The model", "facts", monitor.facts),
    table("Recent events", "events",
      monitor.events.map((event) => [when(event.time), event.event, event.message]).reverse()));
}

function draw(lost = false) {
  const main = document.querySelector("main"), active = view.monitors.filter((m) => m.alarm.active).length;
  const rank = (monitor) => ["alarm", "caution", ""].indexOf(STATES[monitor.alarm.state][1]);
  const warnings = lost ? ["The agent does not answer. What you see is out of date."] : view.warnings;
  document.title = `${active ? `(${active}) ` : ""}${view.title} - edgeisvd`;
  document.querySelector("h1").textContent = `edgeisvd: ${view.title}`;
  document.getElementById("warnings").replaceChildren(...warnings.map((text) => html("p", "", text)));
  if (view.live && !lost) document.getElementById("clock").textContent = `updated ${when(Date.now() / 1000)}`;
  main.className = lost ? "lost" : "";
  const sorted = [...view.monitors].sort((a, b) => rank(a) - rank(b));
  main.replaceChildren(...sorted.map((monitor) => card(monitor, Math.max(main.clientWidth - 37, 260))));
}

async function refresh() {
  try {
    const response = await fetch("view.json", { signal: AbortSignal.timeout(6000) });
    view = await response.json();
    if (document.getSelection().isCollapsed) draw(); // do not take a selection away
  } catch {
    draw(true);
  }
  setTimeout(refresh, 1000);
}

draw();
addEventListener("resize", () => draw(document.querySelector(".lost") !== null));
if (view.live) setTimeout(refresh, 1000);
