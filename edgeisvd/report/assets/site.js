// A site with several monitors: its incidents, and a picture of its subsystems.
const MOST_SUBSYSTEMS = 16; // in the picture; a larger site shows only those of its incidents
const INCIDENTS_AT_ONCE = 3, ALARMS_OF_AN_INCIDENT = 4;

function listing(names, most) {
  const shown = names.length > most ? [...names.slice(0, most), `${names.length - most} more`] : names;
  return [shown.slice(0, -1).join(", "), shown.at(-1)].filter(Boolean).join(" and ");
}

const lineOf = (monitor) => view.lines.find(({ name }) => name === monitor);
const stateIn = ([monitor, kind]) => lineOf(monitor)[kind === "link" ? "alarm" : "fault"];
const incidentOf = (monitor) => view.incidents.find(({ alarms }) => alarms.some(([name]) => name === monitor));
const spansMonitors = (incident) => new Set(incident?.alarms.map(([name]) => name)).size > 1;

function siteHeadline({ alarms, sensors }) {
  const subsystems = Object.keys(sensors), named = listing(subsystems, 5);
  if (!subsystems.length) return "An alarm whose sensors are not known";
  if (alarms.some(([, kind]) => kind === "link")) return `Shared cause: it joins ${named}`;
  if (subsystems.length > 1) return `Probably a shared cause: sensors of ${named} are unusual`;
  return liveHeadline(lineOf(alarms[0][0]));
}

// The first few, and the others one click away. What the reader has unfolded stays so.
const unfolded = new Set();
function folded(key, items, most, wrap) {
  if (items.length <= most) return [wrap(items)];
  const rest = html("details", "", html("summary", "", `and ${items.length - most} more`), wrap(items.slice(most)));
  Object.assign(rest, { open: unfolded.has(key), ontoggle: () => unfolded[rest.open ? "add" : "delete"](key) });
  return [wrap(items.slice(0, most)), rest];
}

function siteIncident(incident) {
  const { since, alarms, sensors } = incident, states = alarms.map(stateIn);
  const rows = alarms.map(([name], i) => [link(addressOf(name), name), kindOf(states[i]), badge(states[i]), states[i].message]);
  const named = Object.entries(sensors).map(([subsystem, names]) => `${listing(names, 4)} in ${subsystem}`);
  const waiting = alarms.map(([name], i) => [name, states[i]]).filter(([, state]) => state.state === "unacknowledged");
  return html("article", "incident",
    html("p", "headline", siteHeadline(incident)),
    html("p", "", `Since about ${when(since)}. ${named.length ? `Look at ${named.join("; ")}. ` : ""}`, acknowledgeAll(waiting)),
    ...folded(`incident ${alarms[0]}`, rows, ALARMS_OF_AN_INCIDENT, (some) => table(null, "alarms", some)));
}

// On an ellipse, at even heights, so that no box covers another or a line between two others. In percent.
function placesOf(names) {
  const rows = Math.floor(names.length / 2) + 1;
  if (names.length === 3) return { rows, at: [[50, 25], [82, 75], [18, 75]] };
  const at = names.map((_, i) => {
    const height = (Math.min(i, names.length - i) + 0.5) / rows, isAlone = i === 0 || 2 * i === names.length;
    return [50 + (isAlone ? 0 : (2 * i < names.length ? 32 : -32) * Math.sqrt(1 - (2 * height - 1) ** 2)), 100 * height];
  });
  return { rows, at };
}

function sitePicture() {
  const all = [...new Set(view.lines.flatMap(({ sides }) => sides))], affected = view.incidents.flatMap(({ sensors }) => Object.keys(sensors));
  const names = all.length <= MOST_SUBSYSTEMS ? all : all.filter((name) => affected.includes(name));
  if (all.length < 3 || !names.length || names.length > MOST_SUBSYSTEMS) return null;
  const { rows, at } = placesOf(names), placeOf = (name) => at[names.indexOf(name)];
  const drawn = view.lines.filter(({ sides }) => sides.every(placeOf)).sort((a, b) => urgency(b.alarm) - urgency(a.alarm));
  const lines = drawn.map(({ name, sides, alarm }) => {
    const [[x1, y1], [x2, y2]] = sides.map(placeOf), ends = { x1: `${x1}%`, y1: `${y1}%`, x2: `${x2}%`, y2: `${y2}%` };
    const hint = shape("title", {}, `${name}: ${STATES[stateOf(alarm)][0]}`);
    return shape("a", { href: addressOf(name), class: toneOf(alarm) }, hint, shape("line", { ...ends, class: "target" }), shape("line", ends));
  });
  const boxes = names.map((name) => {
    const hasIt = ({ fault, sides }) => fault?.active && fault.sensors.some(({ side }) => sides[+(side === "y")] === name);
    const fault = view.lines.filter(hasIt).map((line) => line.fault).sort((a, b) => urgency(a) - urgency(b))[0];
    const sensors = listing(view.incidents.flatMap((incident) => (Object.hasOwn(incident.sensors, name) ? incident.sensors[name] : [])), 2);
    const tone = fault ? toneOf(fault) : "";
    const box = html("div", `subsystem ${tone}`, html("b", "", fault ? `${SHAPES[tone]} ${name}` : name), sensors && html("span", "", sensors));
    Object.assign(box.style, { left: `${placeOf(name)[0]}%`, top: `${placeOf(name)[1]}%` });
    return Object.assign(box, { title: `${name} ${sensors}` });
  });
  const picture = html("div", "site", shape("svg", { role: "group", "aria-label": "the monitors" }, ...lines), ...boxes);
  picture.style.height = `${rows * 72}px`;
  return html("div", "", picture, html("p", "soft", "Each line is a monitor; a thick one has a link alarm, and a dashed one another state to look at. A subsystem with a triangle has a fault alarm."));
}

function siteSection() {
  const section = html("section", "");
  function update() {
    const states = view.lines.map((line) => [line.name, line.sides, line.alarm, line.fault, line.fault_now?.scope]);
    fill(section, [states, view.incidents, view.offer], () => {
      const worst = ({ alarms }) => Math.min(...alarms.map(stateIn).map(urgency));
      const incidents = [...view.incidents].sort((a, b) => worst(a) - worst(b)), picture = sitePicture();
      const told = incidents.length > 0 && html("div", "", ...folded("incidents", incidents, INCIDENTS_AT_ONCE, (some) => html("div", "", ...some.map(siteIncident))));
      section.hidden = !(told || picture);
      return [html("div", told && picture ? "wide-and-narrow" : "", told, picture)];
    });
  }
  return { section, update };
}
