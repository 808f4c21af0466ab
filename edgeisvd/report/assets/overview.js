// All monitors, the worst first, in one line each.
const SEVERITIES = ["critical", "major", "minor", "warning"];

function sparkline(scores) {
  const shape = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const highest = Math.max(1.3, ...scores), y = (score) => (19 - (18 * score) / highest).toFixed(1);
  const picture = shape("svg", { viewBox: "0 0 120 20", preserveAspectRatio: "none", role: "img", "aria-label": "recent scores" });
  picture.append(
    shape("line", { x1: 0, x2: 120, y1: y(1), y2: y(1) }),
    shape("polyline", { points: scores.map((score, i) => `${120 - 2 * (scores.length - 1 - i)},${y(score)}`).join(" ") }));
  return picture;
}

function worstFirst(a, b) {
  const rank = ({ alarm }) => 10 * Object.keys(STATES).indexOf(stateOf(alarm)) + alarm.active * SEVERITIES.indexOf(alarm.severity);
  return rank(a) - rank(b) || b.advisories - a.advisories || a.name.localeCompare(b.name, undefined, { numeric: true });
}

function overviewSection() {
  const counts = html("span", "counts"), list = html("div", "lines"), rows = new Map();
  const filter = Object.assign(html("input", "right"), { type: "search", placeholder: "Find a monitor", ariaLabel: "Find a monitor" });

  function update() {
    const lines = [...view.lines].sort(worstFirst), wanted = filter.value.trim().toLowerCase(), tally = new Map();
    for (const { alarm } of lines) tally.set(stateOf(alarm), (tally.get(stateOf(alarm)) ?? 0) + 1);
    fill(counts, [...tally], () => [...tally].map(([state, count]) => html("span", "", `${STATES[state][0]}: ${count}`)));
    const shown = lines.filter(({ name, alarm }) => `${name} ${alarm.description}`.toLowerCase().includes(wanted));
    const nodes = shown.map(({ name, alarm, score, recent, advisories }) => {
      if (!rows.has(name)) rows.set(name, link(addressOf(name)));
      const row = rows.get(name), advised = advisories > 0 && `${advisories} ${advisories > 1 ? "advisories" : "advisory"}`;
      row.className = `line ${STATES[stateOf(alarm)][1]}`;
      fill(row, [alarm, score, recent, advisories], () => [
        html("span", "", badge(alarm)),
        html("b", "", name),
        sparkline(recent),
        html("span", "number", score === null ? "–" : score.toFixed(2)),
        html("span", "soft", alarm.message || alarm.reason || advised || alarm.description),
      ]);
      return row;
    });
    if (nodes.length !== list.children.length || nodes.some((node, i) => node !== list.children[i])) list.replaceChildren(...nodes);
  }

  filter.addEventListener("input", update);
  return { section: html("section", "", html("header", "", counts, filter), list), update };
}
