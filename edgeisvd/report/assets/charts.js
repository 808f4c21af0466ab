// Charts, drawn by uPlot. Drag to zoom, and double-click to see all again.
const charts = new Set();
const FONT = "12px system-ui, sans-serif";
const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const resizing = new ResizeObserver(() => {
  for (const chart of charts) {
    const width = Math.floor(chart.root.parentNode?.clientWidth ?? 0);
    if (width && width !== chart.width) chart.setSize({ width, height: chart.height });
  }
});

function forgetHiddenCharts() {
  for (const chart of charts) {
    if (chart.root.isConnected) continue;
    resizing.unobserve(chart.frame);
    charts.delete(chart);
    chart.destroy();
  }
}

function newChart(description, options, data) {
  const frame = html("div", "chart");
  Object.assign(frame, { role: "img", ariaLabel: description });
  frame.chart = Object.assign(new uPlot({ width: 250, ...options }, data, frame), { frame });
  charts.add(frame.chart);
  resizing.observe(frame);
  return frame;
}

function axis(label, more = {}) {
  const line = { stroke: colour("rule"), width: 1 };
  return { label, labelFont: FONT, labelSize: 18, font: FONT, stroke: colour("soft"), grid: line, ticks: { ...line, size: 4 }, ...more };
}

const valueAxis = (label) => axis(label, { size: 56, space: 14, values: (_, ticks) => ticks.map((tick) => number(tick)) });

// Each line: from how many seconds a tick, the tick's text, and a second line at a new year, day or minute.
const DATE_TICKS = [
  [86400 * 365, "{YYYY}", null, null, null, null, null, null, 1],
  [86400 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{MM}-{DD}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{YYYY}-{MM}-{DD}", null, "\n{MM}-{DD}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{YYYY}-{MM}-{DD}", null, "\n{MM}-{DD}", null, null, null, 1],
  [0.001, ":{ss}.{fff}", "\n{HH}:{mm}", null, "\n{HH}:{mm}", null, "\n{HH}:{mm}", null, 1],
];

function drawPauses(chart, pauses) {
  const { ctx, bbox } = chart, scale = uPlot.pxRatio;
  ctx.save();
  ctx.font = `${11 * scale}px system-ui, sans-serif`;
  Object.assign(ctx, { textAlign: "center", textBaseline: "top" });
  for (const [from, to, why] of pauses) {
    const left = Math.max(chart.valToPos(from, "x", true), bbox.left);
    const width = Math.min(chart.valToPos(to, "x", true), bbox.left + bbox.width) - left;
    if (width <= 0) continue;
    ctx.fillStyle = colour("shade")();
    ctx.fillRect(left, bbox.top, Math.max(width, scale), bbox.height);
    ctx.fillStyle = colour("soft")();
    if (width > ctx.measureText(why).width) ctx.fillText(why, left + width / 2, bbox.top + 2 * scale);
  }
  ctx.restore();
}

// A mark is a labelled line across the chart, at a time (x) or a value (y).
function drawMarks(chart, marks) {
  const { ctx, bbox } = chart, scale = uPlot.pxRatio;
  for (const { x, y, label, tone, dashed, align } of marks) {
    const across = x === undefined, at = chart.valToPos(across ? y : x, across ? "y" : "x", true);
    if (!across && !(at >= bbox.left && at <= bbox.left + bbox.width + 1)) continue;
    ctx.save();
    Object.assign(ctx, { strokeStyle: colour(tone)(), fillStyle: colour(tone)(), lineWidth: 1.3 * scale });
    Object.assign(ctx, { font: `${11 * scale}px system-ui, sans-serif`, textAlign: align ?? "left", textBaseline: "bottom" });
    ctx.setLineDash(dashed ? [5 * scale, 4 * scale] : []);
    ctx.beginPath();
    ctx.moveTo(across ? bbox.left : at, across ? at : bbox.top);
    ctx.lineTo(across ? bbox.left + bbox.width : at, across ? at : bbox.top + bbox.height);
    ctx.stroke();
    const nudge = (align === "right" ? -3 : 3) * scale;
    ctx.fillText(label, (across ? bbox.left : at) + nudge, (across ? at : bbox.top) - scale);
    ctx.restore();
  }
}

const isPaused = (time, pauses) => pauses.some(([from, to, why]) => why !== "gap" && time > from && time <= to);

// A stopped plant's zeros, or one spike of 65535, would flatten all the rest.
function readingRange({ data: [times, ...series], series: [{ idxs }] }, pauses, spikes) {
  const shown = [...times.keys()].slice(idxs[0], idxs[1] + 1);
  const valuesOf = (rows) => series.flatMap((values) => rows.map((row) => values[row])).filter((value) => value !== null);
  const usual = valuesOf(shown.filter((row) => !spikes.has(row) && !isPaused(times[row], pauses)));
  const values = usual.length ? usual : valuesOf(shown);
  if (!values.length) return [0, 1];
  return uPlot.rangeNum(...[Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b))), 0.1, true);
}

// The axis of a score is compressed above the limit, so that a score of 50 does not hide the limit.
const SCORE_SCALE = { distr: 4, asinh: 1, range: (_, low, high) => [0, Math.max(1.25, 1.1 * high)] };
const SCORE_TICKS = [0, 1, 0.5, 2, 10, 5, 1.5, 3, 100, 20, 50, 1e3, 1e4, 1e6]; // the most wanted first

function scoreTicks(chart, _axis, _low, high) {
  const room = (13 * uPlot.pxRatio * Math.asinh(high)) / chart.bbox.height, ticks = [];
  for (const tick of SCORE_TICKS) {
    if (tick <= high && ticks.every((other) => Math.abs(Math.asinh(tick) - Math.asinh(other)) > room)) ticks.push(tick);
  }
  return ticks.sort((a, b) => a - b);
}

function scoreSeries(name, showsNewest) {
  const signals = (chart) => chart.data[1].flatMap((score, i) => (score > 1 ? [i] : []));
  const points = { show: true, size: 4, width: 0, fill: colour("alarm"), filter: signals };
  const value = (chart, score, _, row) => {
    const shown = row === null && showsNewest ? chart.data?.[1].at(-1) : score;
    return typeof shown === "number" ? scoreText(shown) : "";
  };
  return [{ label: name, stroke: colour("trace"), width: 1.5, spanGaps: true, value, points }];
}

// After the readings may come the band's top and bottom, the expected values and the subgroups' means.
function readingSeries(name, hasBand) {
  const line = (tone, more) => ({ stroke: colour(tone), width: 1, points: { show: false }, ...more });
  const expected = (chart, row) => (hasBand && row !== null && chart.data[4][row] !== null ? `, expected ${number(chart.data[4][row], 5)}` : "");
  const value = (chart, reading, _, row) => number(reading) + expected(chart, row);
  const readings = line(hasBand ? "faint" : "trace", { label: name, value });
  return hasBand ? [readings, line("band"), line("band"), line("expected", { width: 1.5 }), line("ink", { width: 1.3 })] : [readings];
}

const timeInLegend = (time) => (typeof time === "number" ? `at ${when(time)}` : "");

// Charts with one `group` share their cursor and zoom. Only the last of them needs the time axis.
function timeChart({ name, label, data, height, marks, pauses, group, spikes = [], withAxis = true, isScore = false, showsNewest = false }) {
  const sample = data[0][0] ?? Date.now() / 1000, dated = isDate(sample), hasBand = data.length > 2, spikeRows = new Set(spikes);
  const ticks = dated ? { values: DATE_TICKS, space: 80, size: 42 } : { size: 26, space: 70 };
  return newChart(`${name} over time`, {
    height: height + (withAxis ? 56 : 0),
    padding: [14, 24, withAxis ? 0 : 6, 0],
    tzDate: (time) => (view.times === "wall" ? uPlot.tzDate(new Date(time * 1000), "Etc/UTC") : new Date(time * 1000)),
    cursor: { y: false, sync: group && { key: group } },
    scales: { x: { time: dated }, y: isScore ? SCORE_SCALE : { range: (chart) => readingRange(chart, pauses, spikeRows) } },
    axes: [
      withAxis ? axis(timeLabel(sample), ticks) : axis(null, { ...ticks, size: 0, labelSize: 0, values: () => [] }),
      { ...valueAxis(label), ...(isScore && { splits: scoreTicks, filter: (_, all) => all }) },
    ],
    series: [
      { label: " ", value: (chart, time) => timeInLegend(time ?? (showsNewest && withAxis ? chart.data?.[0].at(-1) : null)) },
      ...(isScore ? scoreSeries(name, showsNewest) : readingSeries(name, hasBand)),
    ],
    bands: hasBand ? [{ series: [2, 3], fill: colour("band") }] : [],
    hooks: {
      drawClear: [(chart) => drawPauses(chart, chart.pauses ?? pauses)],
      draw: [(chart) => drawMarks(chart, [...marks, ...(isScore ? [{ y: 1, label: "limit", tone: "soft", dashed: true }] : [])])],
    },
  }, data);
}

// `scores` has the link's, and then the fault detector's if the monitor has one.
function scoreCharts(times, scores, options) {
  return scores.map((values, i) => timeChart({
    ...options, name: ["link score", "fault score"][i], label: "score", data: [times, values], isScore: true, withAxis: i === scores.length - 1,
  }));
}

// New data must not take a zoom away.
function updateChart(chart, data, pauses) {
  const [times] = chart.data, { min, max } = chart.scales.x;
  const zoomed = times.length > 1 && (min > times[0] || max < times[times.length - 1]);
  chart.pauses = pauses;
  chart.setData(data, !zoomed);
  if (zoomed) chart.setScale("x", { min, max });
}

function scatterChart(title, { x, y }, sides, reach, tone) {
  const order = x.map((_, i) => i).sort((a, b) => x[a] - x[b]);
  return newChart(title, {
    height: 250,
    padding: [8, 12, 0, 0],
    cursor: { show: false },
    legend: { show: false },
    scales: { x: { time: false, range: [-reach, reach] }, y: { range: [-reach, reach] } },
    axes: [axis(`pattern score of ${sides[0]}`, { size: 26 }), axis(`pattern score of ${sides[1]}`, { size: 34 })],
    series: [
      {},
      { stroke: colour(tone), paths: () => null, points: { show: true, size: 4, width: 0, fill: colour(tone) }, alpha: 0.55 },
    ],
  }, [order.map((i) => x[i]), order.map((i) => y[i])]);
}
