// All monitors, the worst first, in one line each.
function sparkline(kind, scores) {
  const highest = Math.max(1.3, ...scores), y = (score) => (19 - (18 * Math.asinh(score)) / Math.asinh(highest)).toFixed(1);
  const points = scores.map((score, i) => `${120 - 2 * (scores.length - 1 - i)},${y(score)}`).join(" ");
  return shape("svg", { viewBox: "0 0 120 20", preserveAspectRatio: "none", role: "img", "aria-label": `recent ${kind} scores` },
    shape("line", { x1: 0, x2: 120, y1: y(1), y2: y(1) }),
    shape("polyline", { points }));
}

function scoreCell(kind, alarm, score, recent) {
  if (!alarm || score === null) return html("span", "score");
  return html("span", `score ${toneOf(alarm)}`, html("span", "soft", kind), sparkline(kind, recent), html("span", "number", scoreText(score)));
}

function remark(line) {
  const standing = standingAlarms(line), worst = worstOf(line), { advisories } = line;
  if (standing.length) return `${liveStory(line)[0]}: ${standing.map((alarm) => alarm.message).join(". ")}`;
  const advised = advisories > 0 && `${advisories} ${advisories > 1 ? "advisories" : "advisory"}`;
  return (worst.shelved_until && `${kindOf(worst)} shelved ${shelvingEnd(worst)}`) || worst.reason || advised || worst.description;
}

function worstFirst(a, b) {
  return urgency(worstOf(a)) - urgency(worstOf(b)) || b.advisories - a.advisories || a.name.localeCompare(b.name, undefined, { numeric: true });
}

function overviewSection() {
  const counts = html("span", "counts"), list = html("div", "lines"), rows = new Map();
  const filter = Object.assign(html("input", "right"), { type: "search", placeholder: "Find a monitor", ariaLabel: "Find a monitor" });

  function update() {
    const lines = [...view.lines].sort(worstFirst), wanted = filter.value.trim().toLowerCase(), tally = new Map();
    for (const state of lines.map(worstOf).map(stateOf)) tally.set(state, (tally.get(state) ?? 0) + 1);
    fill(counts, [...tally], () => [...tally].map(([state, count]) => html("span", "", `${STATES[state][0]}: ${count}`)));
    const shown = lines.filter(({ name, alarm }) => `${name} ${alarm.description}`.toLowerCase().includes(wanted));
    const nodes = shown.map((line) => {
      if (!rows.has(line.name)) rows.set(line.name, Object.assign(link(addressOf(line.name)), { className: "line" }));
      const row = rows.get(line.name);
      fill(row, line, () => [
        html("span", "state", badge(worstOf(line))),
        html("b", "", line.name),
        html("span", "scores", scoreCell("link", line.alarm, line.score, line.recent), scoreCell("fault", line.fault, line.fault_score, line.fault_recent)),
        Object.assign(html("span", "remark soft", remark(line)), { title: remark(line) }),
      ]);
      return row;
    });
    if (nodes.length !== list.children.length || nodes.some((node, i) => node !== list.children[i])) list.replaceChildren(...nodes);
  }

  filter.addEventListener("input", update);
  return { section: html("section", "", html("header", "", counts, filter), list), update };
}
