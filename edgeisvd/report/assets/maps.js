// An alarm's pattern on a map's sites: discs for values, arrows for vectors.
function disc([x, y], [value], room) {
  const r = Math.max(room * Math.sqrt(Math.abs(value)), 0.005);
  return shape("circle", { cx: x, cy: -y, r, class: value > 0 ? "up" : "" });
}

function arrow([x, y], [dx, dy], room) {
  const [u, v] = [dx * room, -dy * room];
  const barb = (turn) => `${x + 0.3 * u + turn * v} ${-y + 0.3 * v - turn * u}`;
  const tip = `${x + u} ${-y + v}`;
  return shape("path", { d: `M${x - u} ${-y - v}L${tip}M${barb(0.35)}L${tip}L${barb(-0.35)}` });
}

function patternMap({ side, name, sites, values }) {
  const isVector = values[0].length === 2;
  const room = Math.min(0.7 / Math.sqrt(sites.length), 0.18);
  const title = `The pattern on ${name} (${side})`;
  const marks = sites.map((site, i) => (isVector ? arrow : disc)(site, values[i], room));
  return html("div", "", html("h3", "", title),
    shape("svg", { class: "map", viewBox: "-1.22 -1.22 2.44 2.44", role: "img", "aria-label": title }, ...marks),
    html("p", "soft", isVector ? "Each site moves along its arrow." : "Filled sites rise and hollow ones fall, the larger the more."));
}
