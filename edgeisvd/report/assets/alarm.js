// The evidence for alarms: for a link its two sides against each other, for a fault actual against expected.

// The config may give a sensor a label and a unit. Its own name stays, since the messages use it.
const textOf = (texts, name) => (texts && Object.hasOwn(texts, name) ? texts[name] : "");
const unitOf = (alarm, side, name) => textOf(alarm.units[side], name);

function titleOf(alarm, side, name, withSide = true) {
  const label = textOf(alarm.labels[side], name), more = [label && name, withSide && alarm.sides[side]].filter(Boolean);
  return `${label || name}${more.length ? ` (${more.join(", ")})` : ""}`;
}

function weightsTable(alarm, side, sensors) {
  return table(`The pattern in ${alarm.sides[side]}`, "weights", sensors.map(({ name, weight }) => {
    const bar = html("div", "bar");
    bar.style.width = `${50 * Math.abs(weight)}%`;
    bar.style.left = `${50 + 50 * Math.min(weight, 0)}%`;
    return [titleOf(alarm, side, name, false), html("div", "track", bar), (weight > 0 ? "+" : "") + weight.toFixed(2)];
  }));
}

// A subgroup's value holds for each of its rows, back to the subgroup before it or to a pause.
function forEachRow(values, ends, { times, pauses }) {
  let subgroup = 0;
  return times.map((time, row) => {
    while (row > ends[subgroup]) subgroup += 1;
    return isPaused(time, pauses) ? null : (values[subgroup] ?? null);
  });
}

function trend(alarm, { side: sideName, name, values, spikes, band }, options) {
  const side = alarm.sides.indexOf(sideName), label = unitOf(alarm, side, name) || "reading";
  const ofBand = band ? [band.highest, band.lowest, band.expected, band.means].map((series) => forEachRow(series, band.ends, alarm)) : [];
  const chart = timeChart({ ...options, name: titleOf(alarm, side, name), label, data: [alarm.times, values, ...ofBand], spikes, withAxis: false });
  const told = spikes.slice(0, 3).map((row) => `${number(values[row])} at ${when(alarm.times[row])}`);
  if (spikes.length > 3) told.push(`and ${spikes.length - 3} more`);
  return [chart, spikes.length > 0 && html("p", "soft", `Off the chart: ${told.join(", ")}`)];
}

function trends(alarm, title) {
  const marks = [
    { x: alarm.start, label: "start", tone: "ink", dashed: true, align: "right" },
    { x: alarm.raised, label: "alarm", tone: "alarm" },
  ];
  const options = { marks, pauses: alarm.pauses, group: `${alarm.event.id} ${Math.random()}`, height: 84 };
  const scores = [alarm.scores, ...(alarm.fault_scores.length ? [alarm.fault_scores] : [])];
  return html("div", "",
    html("h3", "", `${title}. ${alarm.pauses.length ? "Stops and gaps are shaded. " : ""}Drag to zoom; double-click to undo.`),
    isFault(alarm.event) && html("p", "key soft",
      html("span", "reading", "reading"), html("span", "mean", "average of a few readings"),
      html("span", "expected", "expected"), html("span", "band", "normal band of the average")),
    html("div", "traces",
      ...alarm.traces.flatMap((trace) => trend(alarm, trace, trace.band ? { ...options, height: 130 } : options)),
      ...scoreCharts(alarm.times, scores, options)));
}

function scatters({ before, after, sides }) {
  const sizes = [before.x, before.y, after.x, after.y].flat().map(Math.abs).sort((a, b) => a - b);
  const reach = Math.max(Math.ceil(sizes[Math.floor(0.998 * sizes.length)] ?? 0), 3);
  const panel = (title, points, tone) => {
    const r = points.correlation === null ? "too few rows for a correlation" : `correlation ${points.correlation.toFixed(2)}`;
    return html("div", "", html("h3", "", `${title}: ${r}`), scatterChart(title, points, sides, reach, tone));
  };
  return html("div", "columns", panel("Before the start", before, "soft"), panel("After the start", after, "alarm"));
}

function linkPictures(alarm) {
  const { diagnosis } = alarm;
  return html("div", "halves",
    trends(alarm, "Readings"),
    html("div", "",
      alarm.maps.length > 0 && html("div", "columns", ...alarm.maps.map(patternMap)),
      scatters(alarm),
      html("p", "soft", "A pattern score adds up a side's readings by their weights, after each one's drift is taken out. A real change shows as a different tilt after the start."),
      html("div", "columns", weightsTable(alarm, 0, diagnosis.x), weightsTable(alarm, 1, diagnosis.y)),
      html("p", "", alarm.explanation)));
}

function faultPictures(alarm) {
  const isLevel = (kind) => kind === "high" || kind === "low";
  const rows = alarm.diagnosis.sensors.map(({ side: xOrY, name, kind, actual, expected }) => {
    const side = +(xOrY === "y"), decimals = 2 - Math.floor(Math.log10(Math.abs(actual - expected) || 1)); // three digits of their difference
    const inUnit = (value) => `${number(+value.toFixed(Math.min(Math.max(decimals, 0), 100)), 12)} ${unitOf(alarm, side, name)}`.trim();
    return [titleOf(alarm, side, name), kind + (isLevel(kind) ? "" : " *"), inUnit(actual), inUnit(expected)];
  });
  return html("div", "wide-and-narrow",
    trends(alarm, "Actual against expected"),
    html("div", "",
      table("Unusual sensors at the highest score", "sensors", rows, ["sensor", "how", "actual", "expected"]),
      !alarm.diagnosis.sensors.every(({ kind }) => isLevel(kind)) && html("p", "soft", "* The numbers are the standard deviation of its quick movements.")));
}

// What a later diagnosis must change to be worth a line. A fault's numbers always differ a little.
const gist = (finding) => (isFault(finding) ? JSON.stringify(finding.sensors.map(({ name, kind }) => [name, kind]).sort()) : finding.message.split("; like ")[0]);

// An alarm's mark, or the buttons to give it one. They change while its pictures stay.
function updateMarking(node) {
  const { monitor, id } = node.event, mark = view.monitor.marks.find(({ event }) => event === id);
  fill(node, [mark?.time, view.monitor.markable.includes(id), view.offer], () =>
    [mark ? html("p", "", `${markText(mark)} `, unmarkButton(monitor, id)) : markButtons(monitor, id)]);
}

function alarmEvidence(alarm) {
  const { event, diagnosis } = alarm;
  const file = (ending) => link(evidenceAddress(event.monitor, event.id, ending), ending.toUpperCase());
  const later = "The pictures include the rows after the alarm. At their highest score, the diagnosis was: ";
  return html("article", "",
    html("header", "",
      html("h2", "", link(addressOf(event.monitor, event.id), `${kindOf(event)} ${event.id}`)),
      html("span", "soft", `${event.monitor}, raised ${when(event.time)}${alarm.complete ? "" : "; still recording"}`),
      view.live && html("span", "right", file("csv"), " ", file("html"))),
    view.live && Object.assign(html("div", "marking"), { event }),
    gist(diagnosis) !== gist(event) && html("p", "soft", later, diagnosis.message),
    (isFault(event) ? faultPictures : linkPictures)(alarm));
}

// An incident is the alarms that stood at the same time. It has one headline, unless that is `toldAbove`.
function incidentSection(incident, toldAbove) {
  const events = new Map(incident.flatMap(({ event, alongside }) => [event, alongside]).filter(Boolean).map((event) => [event.id, event]));
  const inOrder = [...events.values()].sort((a, b) => a.time - b.time), [{ event }] = incident;
  return html("section", "evidence",
    !toldAbove && html("p", "headline", story(inOrder, incident.map(({ diagnosis }) => diagnosis).filter(isFault), incident[0]).join(": ")),
    !toldAbove && table(null, "events", inOrder.map((raised) => [when(raised.time), kindOf(raised), raised.message])),
    !toldAbove && event.description && html("p", "soft text", event.description),
    event.advice && html("p", "advice text", html("b", "", "Advice: "), event.advice),
    ...incident.map(alarmEvidence));
}

function incidentsOf(alarms) {
  const incidents = [], byId = new Map();
  for (const alarm of alarms) {
    const ids = [alarm.event.id, alarm.alongside?.id].filter(Boolean);
    const incident = ids.map((id) => byId.get(id)).find(Boolean) ?? [];
    if (incident.push(alarm) === 1) incidents.push(incident);
    for (const id of ids) byId.set(id, incident);
  }
  return incidents;
}
