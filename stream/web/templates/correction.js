// The form of one correction or plan: show its effect, and only then offer to save it.
import { element, post, remembered, showEffect, showSaved, wake } from "./forms.js";
import { arrange, readPlan, showPlan } from "./plan.js";

const [form, effect, title, body, save, error] = ["mend", "effect", "effect-title", "effect-body", "save", "error"].map((id) =>
  document.getElementById(id),
);
const { by, every, time } = form.elements;
const batch = new URLSearchParams({ batch: form.dataset.batch });
const { action } = form.dataset;
const route = action === "plan" ? "/api/v1/plans" : "/api/v1/mends";
let shown = null; // The request, its preview, and whether a save of it may have gone through unanswered.

function attributes() {
  const rows = [...form.querySelectorAll(".attribute")].map((row) => {
    const [name, value, ends] = ["name", "value", "ends"].map((part) => row.querySelector(`[data-part=${part}]`));
    return [name.value.trim(), ends?.checked ? null : value.value.trim()];
  });
  return Object.fromEntries(rows.filter(([name, value]) => name && value !== ""));
}

// An entry needs one attribute at least, and another one needs both its name and its value.
function checkAttributes() {
  const [name, value] = form.querySelectorAll(".attribute.other input");
  name.required = value.required = Boolean(name.value.trim() || value.value.trim());
  const isEmpty = !name.required && !Object.keys(attributes()).length;
  form.querySelector("[data-part=value]").setCustomValidity(isEmpty ? "Fill in one of these at least." : "");
  for (const ends of form.querySelectorAll("[data-part=ends]")) ends.closest(".attribute").querySelector("[data-part=value]").disabled = ends.checked;
}

function request() {
  const fields = action === "plan" ? readPlan(form) : { action };
  if (action === "attributes") fields.values = attributes();
  for (const { name, type, value, defaultValue, checked } of form.querySelectorAll("[name]:not(.plan *)")) {
    // A name that is on record is sent only if it was changed, and null clears it.
    if (action === "correct" && type === "text" && defaultValue) {
      if (value !== defaultValue) fields[name] = value.trim() || null;
      continue;
    }
    if (!value.trim() || (["radio", "checkbox"].includes(type) && !checked)) continue;
    if (name === "keys" || type === "checkbox") (fields[name] ??= []).push(value);
    else if (type === "number") fields[name] = Number(value);
    else if (type === "datetime-local") fields[name] = new Date(value).toISOString();
    else fields[name] = value;
  }
  return fields;
}

function listed(changes = []) {
  const lines = changes.slice(0, 20).map((change) => change.description);
  if (changes.length > lines.length) lines.push(`And ${changes.length - lines.length} more.`);
  return element("ul", { className: "changes" }, lines.map((text) => element("li", {}, text)));
}

function show(asked, preview) {
  shown = { asked, preview };
  const { before, after, plan } = preview;
  const same = ["status", "verdict", "confirmed"].every((name) => before[name] === after[name]);
  save.hidden = action === "plan" && !plan;
  title.textContent = save.hidden ? "The plan is like this already" : same ? "The verdict would stay the same" : "The verdict would change";
  const values = ["correct", "attributes", "replacement", "modification", "undo", "complete"].includes(action) && listed(preview.changes);
  body.replaceChildren(...[showEffect(preview), values, showPlan(plan)].filter(Boolean));
  effect.hidden = false;
  effect.focus({ preventScroll: true });
  (error.hidden ? effect : error).scrollIntoView({ block: "start" });
}

// The field is in the device's time zone and the pages are in UTC, so say both.
if (time?.type === "datetime-local") {
  const hint = document.getElementById("hint-time");
  const whenEmpty = hint.textContent;
  const explain = () => {
    const moment = new Date(time.value);
    const utc = isNaN(moment) ? "" : moment.toISOString().slice(0, 16).replace("T", " ");
    hint.textContent = utc ? `By this device's clock. That is ${utc} UTC.` : whenEmpty;
  };
  const now = new Date();
  if (time.required) time.value = new Date(now - now.getTimezoneOffset() * 60000).toISOString().slice(0, 16);
  time.addEventListener("input", explain);
  explain();
}
if (by) by.value = remembered("localStorage", "name");
wake();
if (action === "plan") arrange(form);
else [...form.querySelectorAll("input:not([type=hidden])")].find((input) => !input.value || input.type === "radio" || input === every)?.focus();
if (action === "attributes") {
  form.addEventListener("input", checkAttributes);
  checkAttributes();
}
if (every) {
  const boxes = [...form.querySelectorAll("[name=machine]")];
  const check = ({ target }) => {
    if (target === every) boxes.forEach((box) => (box.checked = every.checked));
    every.checked = boxes.every((box) => box.checked);
    every.setCustomValidity(boxes.some((box) => box.checked) ? "" : "Choose one machine at least.");
  };
  form.addEventListener("input", check);
  check({});
}

form.addEventListener("input", () => (effect.hidden = true));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const asked = request();
  // A new preview would find the change already made, and refuse it. Save can tell that it is this one.
  if (shown?.sent && JSON.stringify(asked) === JSON.stringify(shown.asked)) {
    effect.hidden = false;
    return save.focus();
  }
  effect.hidden = true;
  const preview = await post(`${route}/preview?${batch}`, JSON.stringify(asked), form.querySelector("button"));
  if (preview && JSON.stringify(asked) === JSON.stringify(request())) show(asked, preview);
});

save.addEventListener("click", async () => {
  const { asked, preview } = shown;
  const sealed = { ...asked, seal: preview.seal, time: preview.time ?? asked.time };
  const refused = (answer) => {
    shown.sent = false;
    effect.hidden = true;
    if (answer.preview) show(asked, answer.preview);
  };
  shown.sent = true;
  const saved = await post(`${route}?${batch}`, JSON.stringify(sealed), save, refused);
  if (!saved) return;
  if (by) remembered("localStorage", "name", by.value);
  title.textContent = "Saved";
  if (saved.at) document.getElementById("undo").href += `&${new URLSearchParams({ mend: saved.at })}`;
  body.replaceChildren(showSaved(preview, saved.verdict), showPlan(preview.plan) ?? listed(saved.changes));
  form.hidden = document.getElementById("unsaved").hidden = true;
  effect.hidden = document.getElementById("saved").hidden = false;
  effect.focus();
});
