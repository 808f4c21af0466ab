// One alarm: its readings, its two sides against each other, and its weights.
function weightsTable(side, sensors) {
  return table(`The pattern in ${side}`, "weights", sensors.map(({ name, weight }) => {
    const bar = html("div", "bar");
    bar.style.width = `${50 * Math.abs(weight)}%`;
    bar.style.left = `${50 + 50 * Math.min(weight, 0)}%`;
    return [name, html("div", "track", bar), (weight > 0 ? "+" : "") + weight.toFixed(2)];
  }));
}

function traces(alarm) {
  const marks = [
    { x: alarm.start, label: "start", tone: "ink", dashed: true, align: "right" },
    { x: alarm.raised, label: "alarm", tone: "alarm" },
  ];
  const shared = { marks, pauses: alarm.pauses, group: `${alarm.event.id} ${Math.random()}`, height: 84 };
  return html("div", "traces",
    ...alarm.traces.map(({ side, name, values }) =>
      timeChart({ ...shared, name: `${name} (${side})`, label: "reading", data: [alarm.times, values], withAxis: false })),
    timeChart({ ...shared, name: "score", label: "score", data: [alarm.times, alarm.scores], isScore: true }));
}

function scatters({ before, after, sides }) {
  const sizes = [before.x, before.y, after.x, after.y].flat().map(Math.abs).sort((a, b) => a - b);
  const reach = Math.max(Math.ceil(sizes[Math.floor(0.998 * sizes.length)] ?? 0), 3);
  const one = (title, points, tone) => {
    const r = points.correlation === null ? "too few rows for a correlation" : `correlation ${points.correlation.toFixed(2)}`;
    return html("div", "", html("h3", "", `${title}: ${r}`), scatterChart(title, points, sides, reach, tone));
  };
  return html("div", "columns", one("Before the start", before, "soft"), one("After the start", after, "alarm"));
}

function alarmSection(alarm) {
  const { event, diagnosis, sides } = alarm;
  const file = (ending) => link(evidenceAddress(event.monitor, event.id, ending), ending.toUpperCase());
  return html("section", "evidence",
    html("header", "",
      html("h2", "", link(addressOf(event.monitor, event.id), `Alarm ${event.id}`)),
      html("span", "soft", `${event.monitor}, raised ${when(event.time)}${alarm.complete ? "" : "; still recording"}`),
      view.live && html("span", "right", file("csv"), " ", file("html"))),
    html("p", "message", diagnosis.message),
    event.description && html("p", "soft text", event.description),
    event.advice && html("p", "advice text", html("b", "", "Advice: "), event.advice),
    html("div", "halves",
      html("div", "", html("h3", "", `Readings. ${alarm.pauses.length ? "Stops and gaps are shaded. " : ""}Drag to zoom; double-click to undo.`), traces(alarm)),
      html("div", "",
        alarm.maps.length > 0 && html("div", "columns", ...alarm.maps.map(patternMap)),
        scatters(alarm),
        html("p", "soft", "A pattern score adds up a side's readings by their weights, after each one's drift is taken out. A real change shows as a different tilt after the start."),
        html("div", "columns", weightsTable(sides[0], diagnosis.x), weightsTable(sides[1], diagnosis.y)),
        html("p", "", alarm.explanation))));
}
