// Chooses the view by the address: #/ for all monitors, #/MONITOR for one, and #/MONITOR/ID for an alarm.
const ALARMS_AT_ONCE = 10; // a report with no more shows them all
const main = document.querySelector("main");
let shown = null;

function place() {
  try {
    const [monitor, id] = location.hash.slice(2).split("/").map(decodeURIComponent);
    return { monitor: monitor || (view.lines.length === 1 ? view.lines[0].name : ""), id };
  } catch {
    return { monitor: "" };
  }
}

async function fetched(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(6000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

// Without an id: all of a short report's alarms, and otherwise those that stand, or else the newest.
async function showAlarms(parent, monitor, id, standing) {
  const known = view.monitor?.name === monitor ? view.monitor.alarms : view.alarms.map((alarm) => [alarm.event, 0]);
  const withIds = (ids) => known.filter(([event]) => ids.includes(event.id));
  const isTold = view.live && !id && standing.length > 0;
  const wanted = id ? withIds([id]) : isTold ? withIds(standing) : known.slice(view.live || known.length > ALARMS_AT_ONCE ? -1 : 0);
  const key = JSON.stringify([isTold, wanted.map(([event, size]) => [event.id, size])]);
  if (parent.shows === key) return;
  parent.shows = key;
  const load = ([event]) => (view.live ? fetched(evidenceAddress(monitor, event.id, "json")) : view.alarms.find((alarm) => alarm.event.id === event.id));
  try {
    const alarms = view.live ? await Promise.all(wanted.map(load)) : wanted.map(load);
    const missing = id && !alarms.length ? [html("section", "", `No evidence is kept for the alarm ${id}.`)] : [];
    const incidents = isTold && alarms.length ? [alarms] : incidentsOf(alarms);
    if (parent.shows === key) parent.replaceChildren(...incidents.map((incident) => incidentSection(incident, isTold)), ...missing);
  } catch {
    parent.shows = null; // the next refresh tries again
  }
  forgetHiddenCharts();
}

function build({ monitor, id }) {
  const line = () => lineOf(monitor);
  if (view.lines.length && !monitor) {
    const parts = [siteSection(), overviewSection()];
    return { nodes: parts.map(({ section }) => section), update: () => parts.forEach(({ update }) => update()) };
  }
  const alarms = html("div", ""), details = !id && line() && monitorSection();
  const back = [view.lines.length > 1 && link("#/", "All monitors"), id && line() && link(addressOf(monitor), monitor)];
  const unknown = !id && !details && view.lines.length > 0 && html("section", "", `There is no monitor ${monitor}.`);
  return {
    nodes: [back.some(Boolean) && html("nav", "", ...back), unknown, details?.section, alarms, details?.more],
    async update() {
      if (view.live && view.monitor?.name !== monitor) return;
      if (details && line()) details.update(view.monitor, line());
      await showAlarms(alarms, monitor, id, line() ? standingAlarms(line()).map((alarm) => alarm.id) : []);
      if (view.monitor?.name === monitor) alarms.querySelectorAll(".marking").forEach(updateMarking);
    },
  };
}

function draw(lost = false) {
  const active = view.lines.filter((line) => worstOf(line).active).length, here = place();
  const warnings = lost ? ["The agent does not answer. What you see is out of date."] : view.warnings;
  document.title = `${active ? `(${active}) ` : ""}${view.title} - edgeisvd`;
  document.querySelector("h1").textContent = `edgeisvd: ${view.title}`;
  fill(document.getElementById("warnings"), warnings, () => warnings.map((text) => html("p", "", `${SHAPES.caution} ${text}`)));
  if (view.live && !lost) document.getElementById("clock").textContent = `updated ${when(Date.now() / 1000)}`;
  main.className = lost ? "lost" : "";
  if (shown?.key !== JSON.stringify(here)) {
    shown = { key: JSON.stringify(here), ...build(here) };
    main.replaceChildren(...shown.nodes.filter(Boolean));
    forgetHiddenCharts();
  }
  shown.update();
}

async function refresh() {
  try {
    view = await fetched(`view.json?monitor=${encodeURIComponent(place().monitor)}`);
  } catch {
    return draw(true);
  }
  draw();
}

async function keepRefreshing() {
  try {
    await refresh();
  } finally {
    setTimeout(keepRefreshing, 1000);
  }
}

addEventListener("hashchange", () => {
  draw();
  scrollTo(0, 0);
  if (view.live) refresh();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => charts.forEach((chart) => chart.redraw()));
draw();
if (view.live) keepRefreshing();
