// The alarms' states, and the one headline that a monitor's two alarms add up to.

// The worst first. Each tone has a shape too, so that colour is never alone.
const STATES = {
  unacknowledged: ["Alarm", "alarm"],
  acknowledged: ["Alarm, acknowledged", "seen"],
  returned: ["Returned, unacknowledged", "caution"],
  stale: ["No data", "caution"],
  degraded: ["Degraded", "caution"],
  unknown_mode: ["Unknown mode", "caution"],
  shelved: ["Shelved", "paused"],
  out_of_service: ["Out of service", "paused"],
  learning: ["Learning", "paused"],
  waiting: ["Waiting", "normal"],
  stopped: ["Stopped", "normal"],
  normal: ["Normal", "normal"],
};
const SHAPES = { alarm: "▲", seen: "△", caution: "◆", paused: "■", normal: "○" };
const SEVERITIES = ["critical", "major", "minor", "warning"];

// These three take an alarm's state, or one of its events.
const isFault = (alarm) => "scope" in alarm;
const kindOf = (alarm) => (isFault(alarm) ? "Fault alarm" : "Link alarm");
const stateOf = (alarm) => (alarm.state === "normal" && alarm.condition === "waiting" ? "waiting" : alarm.state);

const toneOf = (alarm) => STATES[stateOf(alarm)][1];
const urgency = (alarm) => 10 * Object.keys(STATES).indexOf(stateOf(alarm)) + alarm.active * SEVERITIES.indexOf(alarm.severity);
const alarmsOf = (line) => [line.alarm, line.fault].filter(Boolean);
const worstOf = (line) => alarmsOf(line).sort((a, b) => urgency(a) - urgency(b))[0];

// The alarms that the headline is about. One that has ended yields to one that goes on.
function standingAlarms(line) {
  const active = alarmsOf(line).filter((alarm) => alarm.active);
  return active.length ? active : alarmsOf(line).filter((alarm) => alarm.id);
}

function badge(alarm) {
  const [label, tone] = STATES[stateOf(alarm)];
  const severity = alarm.active && alarm.severity !== "major" ? ` (${alarm.severity})` : "";
  return html("span", `badge ${tone}`, `${SHAPES[tone]} ${label}${severity}`);
}

const shelvingEnd = (alarm) => alarm.shelved_until && `until ${when(alarm.shelved_until)}`;

// Whether the cause is local or shared, from alarms that stand at the same time, the oldest first.
// `later` has the faults' diagnoses from after they were raised.
function story(alarms, later, { sides: [x, y] }) {
  const faults = alarms.filter(isFault), scope = faults[0]?.scope, side = { x, y }[scope], other = scope === "x" ? y : x;
  if (faults.length < alarms.length) {
    const where = side ? `, and the first unusual sensors were in ${side}` : scope ? ", and sensors of both are unusual" : "";
    return ["Shared cause", `the link between ${x} and ${y} has changed${where}`];
  }
  if (!scope) return ["Fault", "its sensors are not known"];
  if (!side) return ["Probably a shared cause", `sensors of both ${x} and ${y} are unusual`];
  const hasSpread = [...faults, ...later].some((fault) => fault.scope !== scope);
  return hasSpread ? ["Local at first", `the fault began in ${side}, and has spread to ${other}`] : ["Local cause", `only sensors of ${side} are unusual`];
}

const liveStory = (line) => story(standingAlarms(line), [line.fault_now].filter(Boolean), line);
const liveHeadline = (line) => (worstOf(line).active ? liveStory(line).join(": ") : `${liveStory(line)[0]}; the alarm has cleared`);
