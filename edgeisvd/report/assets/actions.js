// The buttons, which send the same commands as MQTT does. A page that may not act has none.
const SHELVING_TIMES = [[900, "15 minutes"], [3600, "1 hour"], [28800, "8 hours"], [86400, "1 day"], [604800, "1 week"]];
// In a frame there are none either, since the site around it could trick an operator into a click.
const mayDo = (command) => window.top === window && Boolean(view.offer?.commands.includes(command));

// A browser may forbid storage; the page then asks again after a reload.
const remembered = new Map();
function recall(storage, key) {
  try {
    return remembered.get(key) ?? window[storage].getItem(`edgeisvd ${key}`) ?? "";
  } catch {
    return "";
  }
}

function remember(storage, key, value) {
  remembered.set(key, value);
  try {
    window[storage].setItem(`edgeisvd ${key}`, value);
  } catch {
    // `remembered` has it
  }
}

// Returns what went wrong, or null.
async function post(monitor, fields) {
  const id = `page-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
  try {
    const response = await fetch(`command/${encodeURIComponent(monitor)}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${recall("sessionStorage", "secret")}`, "Content-Type": "application/json" },
      body: JSON.stringify({ ...fields, id, user: recall("localStorage", "user") }),
      signal: AbortSignal.timeout(15000),
    });
    if (response.status === 401) remember("sessionStorage", "secret", "");
    const { ok, error } = await response.json();
    return ok ? null : error[0].toUpperCase() + error.slice(1);
  } catch {
    return "The agent did not answer, so it may not have been done. Look at the state before you try again.";
  }
}

// `commands` are monitors with their fields. Those that are done leave the list, so a second try skips them.
async function send(commands, entered) {
  let problem = null;
  while (commands.length && !(problem = await post(commands[0][0], { ...commands[0][1], ...entered }))) commands.shift();
  await refresh();
  return problem;
}

function field(label, tag, properties, ...children) {
  return html("label", "", label, Object.assign(html(tag, "", ...children), properties));
}

function shelvingChoice() {
  const longest = view.offer.max_shelve, times = SHELVING_TIMES.filter(([seconds]) => seconds <= longest);
  if (!times.length) times.push([longest, `${number(longest)} seconds`]);
  return field("For how long", "select", { name: "seconds" }, ...times.map(([seconds, text]) => new Option(text, seconds, false, seconds === 3600)));
}

function ask({ label, title, meaning, note = "Comment, if you like", isTimed }, commands, problem) {
  const secret = field("The page's secret", "input", {
    name: "secret", type: "password", required: true, pattern: "[ -~]+", autocomplete: "current-password",
  });
  secret.append(html("span", "soft", "It is in the file that secret_file names in the agent's config."));
  const trouble = Object.assign(html("p", "trouble"), { role: "alert" }), confirm = html("button", "", label.replace("…", ""));
  const form = html("form", "",
    html("h2", "", title),
    meaning && html("p", "", meaning),
    isTimed && shelvingChoice(),
    field(note, "input", { name: "comment", maxLength: 200, autocomplete: "off" }),
    field("Your name, for the record", "input", { name: "user", maxLength: 200, autocomplete: "username", value: recall("localStorage", "user") }),
    secret,
    trouble,
    html("p", "buttons", confirm, Object.assign(html("button", "", "Cancel"), { type: "button", onclick: () => dialog.close() })));
  const dialog = Object.assign(html("dialog", "", form), { onclose: () => dialog.remove() }), inputs = form.elements;
  function show(text) {
    trouble.textContent = text ?? "";
    secret.hidden = inputs.secret.disabled = recall("sessionStorage", "secret") !== "";
    confirm.disabled = false;
  }
  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    remember("localStorage", "user", inputs.user.value.trim());
    if (!secret.hidden) remember("sessionStorage", "secret", inputs.secret.value.trim());
    const failure = await send(commands, { comment: inputs.comment.value.trim(), ...(isTimed && { seconds: +inputs.seconds.value }) });
    if (failure) show(failure);
    else dialog.close();
  };
  show(problem);
  document.body.append(dialog);
  dialog.showModal();
}

// An action without a `meaning` to read takes one click, once the secret is known.
function actionButton(action, commands) {
  const button = html("button", "", action.label);
  button.onclick = async () => {
    const left = [...commands];
    if (action.meaning || !recall("sessionStorage", "secret")) return ask(action, left);
    button.disabled = true;
    const problem = await send(left, {});
    button.disabled = false;
    if (problem) ask(action, left, problem);
  };
  return button;
}

function buttons(...offered) {
  return offered.some(Boolean) && html("span", "buttons", ...offered);
}

const acknowledging = ([monitor, alarm]) => [monitor, { command: "acknowledge", event: alarm.id }];

function acknowledgeAll(alarms) {
  const label = alarms.length > 1 ? `Acknowledge all ${alarms.length}` : "Acknowledge";
  return mayDo("acknowledge") && alarms.length > 0 && actionButton({ label, title: "Acknowledge this incident" }, alarms.map(acknowledging));
}

function alarmButtons(monitor, alarm) {
  const { state } = alarm, which = `the ${kindOf(alarm).toLowerCase()} of ${monitor}`;
  const command = (name) => [[monitor, { command: name, alarm: isFault(alarm) ? "fault" : "link" }]];
  const meaning = "It stays silent for that time. If its cause is still there afterwards, it is raised again.";
  return buttons(
    mayDo("acknowledge") && ["unacknowledged", "returned"].includes(state) &&
      actionButton({ label: "Acknowledge", title: `Acknowledge ${which}` }, [acknowledging([monitor, alarm])]),
    mayDo("shelve") && !["shelved", "out_of_service"].includes(state) &&
      actionButton({ label: "Shelve…", title: `Shelve ${which}`, meaning, isTimed: true }, command("shelve")),
    mayDo("unshelve") && state === "shelved" && actionButton({ label: "Unshelve", title: `Unshelve ${which}` }, command("unshelve")));
}

function markButtons(monitor, eventId) {
  if (!mayDo("mark") || !view.monitor?.markable.includes(eventId)) return null;
  const marking = (as) => [[monitor, { command: "mark", event: eventId, as }]];
  return buttons(
    actionButton({
      label: "Mark as normal…",
      title: "This alarm was harmless",
      meaning: "The alarm ends, and the same pattern at about this size raises none again. All else is watched as before. You can undo this.",
      note: "What it was, such as “weekly flush”",
    }, marking("normal")),
    actionButton({
      label: "Mark as real…",
      title: "This alarm was a real problem",
      meaning: "A later alarm with a like pattern will quote your note, and the monitor will never get used to it. You can undo this.",
      note: "What it was, such as “fouled strainer”",
    }, marking("real")));
}

function unmarkButton(monitor, eventId) {
  return mayDo("mark") && actionButton({ label: "Undo", title: "Take this mark back" }, [[monitor, { command: "unmark", event: eventId }]]);
}

function relearnButton({ name, can_relearn, is_relearning }) {
  const meaning = "The monitor collects a new history from now on, and then replaces its model. The old model goes on watching meanwhile. " +
    "Whatever the plant does in that time becomes normal, so do this only while it runs well.";
  if (!mayDo("relearn")) return null;
  if (is_relearning) return actionButton({ label: "Cancel the relearning", title: `Keep the model of ${name}` }, [[name, { command: "cancel_relearn" }]]);
  return can_relearn && actionButton({ label: "Relearn…", title: `Learn anew what is normal for ${name}`, meaning }, [[name, { command: "relearn" }]]);
}
