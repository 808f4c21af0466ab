// One monitor: its state, its control charts, its alarms and its input.
const ADVISORIES_AT_ONCE = 12; // of each kind; the others are one click away

function monitorSection() {
  const parts = Object.fromEntries(["head", "charts", "advisories", "lists", "facts"].map((name) => [name, html("div", "")]));
  const section = html("section", "", parts.head, parts.charts, parts.advisories);
  const more = html("section", "", parts.lists, parts.facts);
  return { section, more, update: (monitor, line) => updateMonitor(section, parts, monitor, line) };
}

// A report tells each story beside its evidence, so its head says only how the file ends.
function monitorHead({ name, sides, points }, line) {
  const { description, condition, reason } = line.alarm, standing = standingAlarms(line), last = points.at(-1);
  const hasChanged = line.fault_now && line.fault_now.scope !== line.fault.scope;
  const row = (alarm, score) => [
    kindOf(alarm),
    html("span", "", badge(alarm), " ", shelvingEnd(alarm)),
    `score ${scoreText(score)}`,
    view.live && html("span", "", alarm.message, alarm === line.fault && hasChanged && html("div", "soft", `Now: ${line.fault_now.message}`)),
  ];
  return [
    html("header", "",
      html("h2", "", link(addressOf(name), name)),
      html("span", "soft", `${sides[0]} and ${sides[1]}`),
      last && html("span", "right soft", `${view.live ? "now" : "at the end of the file,"} at subgroup ${last[0]}`)),
    description && html("p", "soft text", description),
    view.live && standing.length > 0 && html("p", "headline", liveHeadline(line)),
    table(null, "alarms", [row(line.alarm, line.score), ...(line.fault ? [row(line.fault, line.fault_score)] : [])]),
    reason && html("p", "soft", `${condition.replace("_", " ")}: ${reason}`),
  ];
}

function updateControlCharts(parent, { name, points, fault_scores, pauses }) {
  const order = points.map((_, i) => i).sort((a, b) => points[a][1] - points[b][1]);
  const inOrder = (values) => order.map((i) => values[i]);
  const times = inOrder(points.map((point) => point[1])), scores = [inOrder(points.map((point) => point[2]))];
  if (fault_scores.length) scores.push(inOrder(fault_scores));
  if (parent.children.length === scores.length) {
    scores.forEach((values, i) => updateChart(parent.children[i].chart, [times, values], pauses));
  } else if (points.length) {
    parent.replaceChildren(...scoreCharts(times, scores, { pauses, marks: [], group: `monitor ${name}`, height: scores.length > 1 ? 96 : 130 }));
    forgetHiddenCharts();
  }
}

// One line for each kind. A list that the reader has unfolded stays so when the data changes.
function advisoryLines(advisories, unfolded) {
  const item = ([name, , size, time], i, all) => html("span", "advisory",
    time !== all[i - 1]?.[3] && time && html("span", "soft", `At ${time}: `), name, size && html("span", "soft", ` ${size}`));
  return [...new Set(advisories.map(([, kind]) => kind))].map((kind) => {
    const ofKind = advisories.filter((advisory) => advisory[1] === kind), others = ofKind.slice(ADVISORIES_AT_ONCE);
    const folded = html("details", "", html("summary", "", `and ${others.length} more`), ...others.map(item));
    Object.assign(folded, { open: unfolded.has(kind), ontoggle: () => unfolded[folded.open ? "add" : "delete"](kind) });
    return [`${kind} (${ofKind.length})`, html("div", "", ...ofKind.slice(0, ADVISORIES_AT_ONCE).map(item), others.length > 0 && folded)];
  });
}

function updateMonitor(section, parts, monitor, line) {
  const { name, advisories, events } = monitor, recorded = monitor.alarms.map(([event]) => event);
  section.className = toneOf(worstOf(line));
  fill(parts.head, [line, monitor.points.at(-1)], () => monitorHead(monitor, line));
  updateControlCharts(parts.charts, monitor);
  fill(parts.advisories, advisories, () => [
    table("Advisories, which raise no alarm", "facts advisories", advisoryLines(advisories, (parts.advisories.unfolded ??= new Set()))),
  ]);
  fill(parts.lists, [recorded.map((event) => event.id), events], () => [
    table("Alarms with evidence", "events",
      recorded.map((event) => [when(event.time), kindOf(event), link(addressOf(name, event.id), event.id), event.message]).reverse()),
    table("Recent events", "events", events.map((event) => [when(event.time), `${kindOf(event)} ${event.event}`, event.message]).reverse()),
  ]);
  fill(parts.facts, monitor.facts, () => [table(view.live ? "Input health" : "The model", "facts", monitor.facts)]);
}
