// The form of one mend: show its effect, and only then offer to save it.
import { element, post, remembered, showEffect, wake } from "./forms.js";

const [form, effect, title, body, save] = ["mend", "effect", "effect-title", "effect-body", "save"].map((id) =>
  document.getElementById(id),
);
const { by, time } = form.elements;
const batch = new URLSearchParams({ batch: form.dataset.batch });
const { action } = form.dataset;
const route = action === "plan" ? "/api/v1/plans" : "/api/v1/mends";
let shown = null;

function mend() {
  const fields = action === "plan" ? {} : { action };
  for (const { name, type, value, checked } of form.querySelectorAll("[name]")) {
    if (!value.trim() || (["radio", "checkbox"].includes(type) && !checked)) continue;
    if (name === "keys") (fields.keys ??= []).push(value);
    else if (type === "number") fields[name] = Number(value);
    else if (type === "datetime-local") fields[name] = new Date(value).toISOString();
    else fields[name] = value;
  }
  return JSON.stringify(fields);
}

// The field is in the device's time zone and the pages are in UTC, so say both.
if (time) {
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
[...form.querySelectorAll("input:not([type=hidden])")].find((input) => !input.value || input.type === "radio")?.focus();

form.addEventListener("input", () => (effect.hidden = true));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const asked = mend();
  const preview = await post(`${route}/preview?${batch}`, asked, form.querySelector("button"));
  if (!preview || asked !== mend()) return;
  shown = asked;
  const { before, after, changes = [] } = preview;
  const same = ["status", "verdict", "confirmed"].every((name) => before[name] === after[name]);
  title.textContent = same ? "The verdict would stay the same" : "The verdict would change";
  const list = changes.slice(0, 20).map((change) => element("li", {}, change.description));
  body.replaceChildren(showEffect(preview), element("ul", { className: "changes", hidden: true }, list));
  effect.hidden = false;
  effect.focus();
  effect.scrollIntoView({ block: "nearest" });
});

save.addEventListener("click", async () => {
  const saved = await post(`${route}?${batch}`, shown, save);
  if (!saved) return;
  if (by) remembered("localStorage", "name", by.value);
  title.textContent = "Saved";
  if (saved.at) document.getElementById("undo").href += `&${new URLSearchParams({ mend: saved.at })}`;
  form.hidden = document.getElementById("unsaved").hidden = true;
  body.lastChild.hidden = document.getElementById("saved").hidden = false;
  effect.focus();
});
