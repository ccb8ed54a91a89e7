// The fields of a plan, as `plan_fields` writes them, and what a preview says of a plan.
import { counted, element } from "./forms.js";

const numbers = (text) => text.split(/[\s,;]+/).filter(Boolean).map(Number);
const isChanged = (input) =>
  input.options ? !input.selectedOptions[0].defaultSelected : input.type === "radio" ? input.checked && !input.defaultChecked : input.value !== input.defaultValue;

// The keys whose fields were changed, so that all others stay as they are. An emptied field gives null.
export function readPlan(form) {
  const { elements } = form;
  const number = (name) => (elements[name].value ? Number(elements[name].value) : null);
  const readers = {
    producer_risk: (value) => Number(`${Number(value).toFixed(12)}e-2`),
    consumer_risk: (value) => readers.producer_risk(value),
    exclude_causes: (value) => value.split("\n").map((line) => line.trim()).filter(Boolean),
    plan: (value) => (value === "table" ? { accept: numbers(elements.table_accept.value), reject: numbers(elements.table_reject.value) } : value),
    norm_curve: (value) => {
      if (value !== "own") return value;
      const kept = JSON.parse(elements.norm_curve.dataset.own);
      return { ...kept, a: number("curve_a") ?? 0, b: number("curve_b"), valid_to: number("curve_valid_to") };
    },
  };
  const plan = {};
  for (const input of [...form.querySelectorAll(".plan [name]")].filter(isChanged)) {
    const name = input.closest("[data-part-of]")?.dataset.partOf ?? input.name;
    const { value, type } = elements[name];
    if (readers[name] && (value || name === "exclude_causes")) plan[name] = readers[name](value);
    else plan[name] = type === "number" ? number(name) : value.trim() || null;
  }
  for (const input of [...form.querySelectorAll("#part-keys [data-key]")].filter(isChanged)) {
    const name = input.closest("fieldset").dataset.part || elements["part-name"].value.trim();
    ((plan.parts ??= Object.create(null))[name] ??= {})[input.dataset.key] = input.value ? Number(input.value) : null;
  }
  if ((plan.max_failures || plan.max_hours) && !elements.plan.value) plan.plan = "exact";
  return plan;
}

// Shows the fields that the choices call for, and says what does not fit together.
export function arrange(form) {
  const { elements } = form;
  for (const part of form.querySelectorAll("[data-part-of]")) part.hidden = part.disabled = elements[part.dataset.partOf].value !== part.dataset.choice;
  elements.mtbf_norm.required = !elements.norm_curve.value;
  if (elements["part-name"]) elements["part-name"].required = [...form.querySelectorAll("[data-part=''] [data-key]")].some(isChanged);
  const norm = Number(elements.mtbf_norm.value);
  const check = (name, problem) => elements[name].setCustomValidity((elements[name].value && problem) || "");
  const uncappable = !["", "exact"].includes(elements.plan.value) && "Only a plan with exact risks can be capped.";
  check("mtbf_accept", !(norm && Number(elements.mtbf_accept.value) > norm) && "It must be above the specified MTBF.");
  check("max_failures", uncappable);
  check("max_hours", uncappable || (!norm && "This needs a specified MTBF."));
  check("timezone", !isZone(elements.timezone.value.trim()) && "Choose a zone from the list, such as Europe/Helsinki.");
}

function isZone(timeZone) {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

// A preview's `plan`: what changes, the true risks, the test's length and the clause. Null gives nothing.
export function showPlan(plan) {
  if (!plan) return null;
  const figure = (value) => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
  const length = (value) => `${figure(value)} ${plan.unit === "hours" ? "h" : "expected failures"}`;
  const risk = (value) => `${value < 0.01 ? figure(100 * value) : (100 * value).toFixed(1)}%`;
  const rows = [
    ["True risk of rejecting a good batch", risk(plan.true_producer_risk)],
    ["True risk of accepting a bad batch", risk(plan.true_consumer_risk)],
    ["Shortest test, with no failure", length(plan.accept_hours[0])],
    ["Expected length, good batch", length(plan.expected_hours_good)],
    ["Expected length, bad batch", length(plan.expected_hours_bad)],
    ["Longest test", `${length(plan.max_hours)} or ${counted(plan.max_failures, "failure")}`],
  ];
  const least = plan.min_hours_per_machine ? ` An acceptance also waits until each machine has run ${figure(plan.min_hours_per_machine)} h, which can take longer.` : "";
  return element(
    "div",
    { className: "terms" },
    plan.changes.length > 0 && element("ul", { className: "changes" }, plan.changes.map((text) => element("li", {}, text))),
    element("table", {}, element("tbody", {}, rows.map(([name, value]) => element("tr", {}, element("th", { scope: "row" }, name), element("td", {}, value))))),
    element("p", { className: "quiet" }, `Lengths are for all machines together.${least}`),
    element(
      "details",
      {},
      element("summary", {}, "The acceptance clause for a contract"),
      element("pre", { className: "clause", tabIndex: 0 }, plan.clause),
      element("button", { type: "button", className: "copy", ariaLive: "polite" }, "Copy the clause"),
    ),
  );
}

document.addEventListener("input", ({ target }) => target.closest(".plan, #part-keys") && arrange(target.form), true);
document.addEventListener("invalid", ({ target }) => target.closest(".plan details, #part-keys")?.setAttribute("open", ""), true);
document.addEventListener("click", async ({ target }) => {
  if (!target.matches(".copy")) return;
  const clause = target.closest("details, section").querySelector(".clause");
  getSelection().selectAllChildren(clause);
  // Over plain HTTP, a page has the clipboard only by the older call.
  const copied = await (navigator.clipboard?.writeText(clause.textContent).then(() => true, () => false) ?? document.execCommand("copy"));
  target.textContent = copied ? "Copied" : "It is selected: copy it now";
});
const zones = ["UTC", ...Intl.supportedValuesOf("timeZone")].map((value) => element("option", { value }));
document.body.append(element("datalist", { id: "time-zones" }, zones));
