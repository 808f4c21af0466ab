// One monitor: its state, its control chart, its alarms and its input.
function monitorSection() {
  const parts = { head: html("div", ""), chart: html("div", ""), lists: html("div", ""), facts: html("div", "") };
  const section = html("section", "", parts.head, parts.chart);
  const more = html("section", "", parts.lists, parts.facts);
  return { section, more, update: (monitor, line) => updateMonitor(section, parts, monitor, line) };
}

function updateMonitor(section, parts, monitor, { alarm }) {
  const { name, sides, points, pauses } = monitor, last = points[points.length - 1];
  section.className = STATES[stateOf(alarm)][1];
  fill(parts.head, [alarm, last], () => [
    html("header", "",
      html("h2", "", link(addressOf(name), name)),
      badge(alarm),
      html("span", "soft", `${sides[0]} and ${sides[1]}`),
      last && html("span", "right", `last score ${last[2].toFixed(2)} at subgroup ${last[0]}`)),
    alarm.description && html("p", "soft text", alarm.description),
    alarm.message && html("p", "message", alarm.message),
    alarm.reason && html("p", "soft", `${alarm.condition.replace("_", " ")}: ${alarm.reason}`),
  ]);
  const ordered = [...points].sort((a, b) => a[1] - b[1]);
  const data = [ordered.map((point) => point[1]), ordered.map((point) => point[2])];
  if (parts.chart.firstChild) updateChart(parts.chart.firstChild.chart, data, pauses);
  else if (last) parts.chart.append(timeChart({ name: "score", label: "score", data, pauses, marks: [], height: 130, isScore: true }));
  fill(parts.lists, [monitor.alarms.map(([event]) => event.id), monitor.events], () => [
    table("Alarms with evidence", "events",
      monitor.alarms.map(([event]) => [when(event.time), link(addressOf(name, event.id), event.id), event.message]).reverse()),
    table("Recent events", "events", monitor.events.map((event) => [when(event.time), event.event, event.message]).reverse()),
  ]);
  fill(parts.facts, [monitor.advisories, monitor.facts], () => [
    table("Advisories", "facts", monitor.advisories),
    table(view.live ? "Input health" : "The model", "facts", monitor.facts),
  ]);
}
