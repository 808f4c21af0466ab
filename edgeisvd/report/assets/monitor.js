// One monitor: its state, its control charts, its alarms and its input.
const ADVISORIES_AT_ONCE = 12; // of each kind

// Parts with buttons are apart from those that change each second, so that no click is lost.
function monitorSection() {
  const part = (names) => Object.fromEntries(names.split(" ").map((name) => [name, html("div", "")]));
  const top = part("title alarms now charts advisories"), bottom = part("marks lists facts relearn");
  const section = html("section", "", ...Object.values(top)), more = html("section", "", ...Object.values(bottom));
  return { section, more, update: (monitor, line) => updateMonitor(section, { ...top, ...bottom }, monitor, line) };
}

function monitorTitle({ name, sides }, { description }) {
  return [
    html("header", "",
      html("h2", "", link(addressOf(name), name)),
      html("span", "soft", `${sides[0]} and ${sides[1]}`),
      !view.live && html("span", "right soft", "the state at the end of the file")),
    description && html("p", "soft text", description),
  ];
}

// An alarm that has returned says how it ended, since its cause may go on and now count as normal.
function presentMessage(alarm, events) {
  const ending = events.findLast((event) => isFault(event) === isFault(alarm) && event.event === "cleared");
  return alarm.state === "returned" && ending ? ending.message : alarm.message;
}

// A report tells each story beside its evidence, so its head says only how the file ends.
function alarmLines({ name, events }, line, story, incident) {
  const row = (alarm) => [
    kindOf(alarm),
    html("span", "", badge(alarm), " ", shelvingEnd(alarm)),
    view.live && presentMessage(alarm, events),
    alarmButtons(name, alarm),
  ];
  return [
    story && html("p", "headline", story),
    incident && html("p", "", "Other monitors see this too. ", link("#/", incident)),
    table(null, "alarms", alarmsOf(line).map(row)),
  ];
}

function presentNotes({ alarm: { condition, reason }, fault, fault_now }) {
  return [fault_now && fault_now.scope !== fault.scope && `The fault now: ${fault_now.message}`, reason && `${condition.replace("_", " ")}: ${reason}`];
}

function updateControlCharts(parent, { name, points, fault_scores, pauses }) {
  const order = points.map((_, i) => i).sort((a, b) => points[a][1] - points[b][1]);
  const inOrder = (values) => order.map((i) => values[i]);
  const times = inOrder(points.map((point) => point[1])), scores = [inOrder(points.map((point) => point[2]))];
  if (fault_scores.length) scores.push(inOrder(fault_scores));
  if (parent.children.length === scores.length) {
    scores.forEach((values, i) => updateChart(parent.children[i].chart, [times, values], pauses));
  } else if (points.length) {
    const height = scores.length > 1 ? 96 : 130;
    parent.replaceChildren(...scoreCharts(times, scores, { pauses, marks: [], group: `monitor ${name}`, height, showsNewest: true }));
    forgetHiddenCharts();
  }
}

// One line for each kind.
function advisoryLines(advisories) {
  const item = ([name, , size, time], i, all) => html("span", "advisory",
    time !== all[i - 1]?.[3] && time && html("span", "soft", `At ${time}: `), name, size && html("span", "soft", ` ${size}`));
  return [...new Set(advisories.map(([, kind]) => kind))].map((kind) => {
    const ofKind = advisories.filter((advisory) => advisory[1] === kind);
    const items = folded(`advisories ${kind}`, ofKind, ADVISORIES_AT_ONCE, (some) => html("div", "", ...some.map(item)));
    return [`${kind} (${ofKind.length})`, html("div", "", ...items)];
  });
}

const markText = ({ meaning, note, user, time }) => `Marked as ${meaning}${user && ` by ${user}`} at ${when(time)}${note && `: ${note}`}`;

function markLines({ name, marks }) {
  const told = (mark) => html("span", "", markText(mark), html("div", "soft", mark.message));
  return marks.map((mark) => [when(mark.start), link(addressOf(name, mark.event), `${mark.kind} alarm`), told(mark), unmarkButton(name, mark.event)]);
}

function updateMonitor(section, parts, monitor, line) {
  const { name, advisories, events } = monitor, recorded = monitor.alarms.map(([event]) => event);
  const story = view.live && standingAlarms(line).length > 0 && liveHeadline(line);
  const incident = spansMonitors(incidentOf(name)) && siteHeadline(incidentOf(name));
  section.className = toneOf(worstOf(line));
  fill(parts.title, [name, monitor.sides, line.alarm.description], () => monitorTitle(monitor, line.alarm));
  const states = alarmsOf(line).map((alarm) => [stateOf(alarm), alarm.id, alarm.severity, alarm.shelved_until]);
  fill(parts.alarms, [states, events.at(-1), story, incident, view.offer], () => alarmLines(monitor, line, story, incident));
  fill(parts.now, presentNotes(line), () => presentNotes(line).map((text) => text && html("p", "soft", text)));
  updateControlCharts(parts.charts, monitor);
  fill(parts.advisories, advisories, () => [table("Advisories, which raise no alarm", "facts advisories", advisoryLines(advisories))]);
  fill(parts.marks, [monitor.marks.map(({ event, time }) => [event, time]), view.offer], () => [table("Marked alarms", "alarms", markLines(monitor).reverse())]);
  fill(parts.lists, [recorded.map((event) => event.id), events], () => [
    table("Alarms with evidence", "events",
      recorded.map((event) => [when(event.time), kindOf(event), link(addressOf(name, event.id), event.id), event.message]).reverse()),
    table("Recent events", "events", events.map((event) => [when(event.time), `${kindOf(event)} ${event.event}`, event.message]).reverse()),
  ]);
  fill(parts.facts, monitor.facts, () => [table(view.live ? "Input health" : "The model", "facts", monitor.facts)]);
  fill(parts.relearn, [monitor.can_relearn, monitor.is_relearning, view.offer], () => [buttons(relearnButton(monitor))]);
}
