// Reading spreadsheets. After each answer or change the files are read again, and all is shown anew.
import { counted, element, fail, post, remembered, sentence, showEffect, wake, warnings } from "./forms.js";
import { readPlan, showPlan } from "./plan.js";
import { showQuestions, takeAnswers } from "./questions.js";
import { savedRecipes, showRecipes, showSaved } from "./recipes.js";
import { showVersions } from "./versions.js";

const part = (id) => document.getElementById(id);
const page = part("upload").dataset;
const batch = part("home").elements.batch;
const inWords = (name) => name.replaceAll("_", " ");
const NAMES = { time: "date or time", hours: "meter, h", id: "work order", type: "kind of row" };
const NOUNS = { retired: "retirement", period: "counting period", downtime: "other stop", void: "cancelled row", attributes: "machine description" };

let files = [];
let answers = []; // Each with its label and its settings.
let columns = []; // The settings that give columns other meanings. A later one outranks an earlier one.
let recipes = []; // The saved ones, as they were when the files were last read.
const plans = new Map(); // By batch, the form of its plan.
let plansMade = 0;
let turn = 0;
let edited = false;
let named = "";
let isSuggested = false; // The batch was filled in for these files, and not typed.
let namesakes = []; // Earlier files with the name of a later one, until the person says whether they stay.
let overlap = null;
let seal = null;
const by = part("field-by");

function settings() {
  const options = [...new FormData(part("options"))].filter(([, value]) => value.trim());
  const typed = options.flatMap(([name, value]) => {
    if (name !== "other") return [[name, value]];
    const flags = value.split(value.trim().startsWith("--") ? /(?:^|\s+)--/ : ";").filter((each) => each.trim());
    return flags.map((flag) => flag.match(/^\s*([^\s=:]*)[\s=:]*['"]?(.*?)['"]?\s*$/).slice(1));
  });
  return [...answers.flatMap((answer) => answer.settings), ...columns, ...typed];
}

// A plan that was typed for the suggested batch goes with it to its new name.
function followRenaming() {
  const name = batch.value.trim().normalize();
  if (name && plans.has(named) && !plans.has(name)) plans.set(name, plans.get(named)).delete(named);
  named = name || named;
}

function request(more = {}) {
  followRenaming();
  const given = [...plans].filter(([, form]) => form.checkValidity());
  const instructions = {
    settings: settings(),
    recipes: recipes.map(({ toml }) => toml),
    batch: batch.value.trim() || null,
    plans: Object.fromEntries(given.map(([name, form]) => [name, readPlan(form)])),
    skip_invalid: part("skip").checked,
    overlap,
    ...more,
  };
  const body = new FormData();
  body.append("instructions", JSON.stringify(instructions));
  files.forEach((file) => body.append("file", file));
  return body;
}

async function read() {
  seal = null;
  const mine = ++turn;
  edited = false;
  recipes = savedRecipes();
  showSaved(startOver);
  part("recipe").inert = true;
  part("send").disabled = part("sent").hidden = true;
  part("sent").replaceChildren();
  part("names").hidden = !files.length;
  part("names").replaceChildren(...files.map(fileChip));
  part("namesakes").hidden = !namesakes.length;
  part("namesakes").firstElementChild.textContent = `You have chosen two files named ${namesakes.map(({ name }) => name).join(", ")}. Is the one chosen last a correction of the first, or another file?`;
  if (!files.length) return hideSteps();
  if (!part("choose").reportValidity()) return;
  if (files.reduce((sum, file) => sum + file.size, 0) > page.limit) {
    hideSteps();
    return fail(`the files have more than ${counted(Number(page.limit), "byte")}; send them with fleetverdict publish`);
  }
  part("obstacle").textContent = "Reading…";
  part("sending").hidden = false;
  const preview = await post("/api/v1/uploads/preview", request(), {});
  if (mine !== turn) return;
  if (!preview) return (part("obstacle").textContent = "");
  if (preview.suggested_batch && part("home").hidden) {
    part("home").hidden = false;
    isSuggested = !batch.value;
    batch.value ||= preview.suggested_batch;
    return read();
  }
  const focused = document.activeElement.id;
  showQuestions(preview.doubts);
  showRecipes(preview.recipes, preview.recipes_used.map((at) => recipes[at]), startOver);
  showAccount(preview);
  showVersions(preview.batches.some((each) => !each.new) ? preview.versions : null, (answer) => ((overlap = answer), read()));
  showDestinations(preview);
  seal = preview.seal;
  part("skipping").hidden = !preview.invalid_rows;
  part("skipping").lastChild.textContent = `Leave out the ${counted(preview.invalid_rows, "row")} that cannot be read`;
  const obstacle = namesakes.length ? "say above what the two files of one name are" : preview.obstacle;
  part("obstacle").textContent = obstacle ? `Not ready to send: ${obstacle}.` : "All is ready to send.";
  part("send").disabled = Boolean(obstacle);
  if (document.activeElement === document.body) (part(focused) ?? part("doubts").querySelector("input"))?.focus();
}

function hideSteps() {
  part("reading").hidden = part("placing").hidden = part("sending").hidden = true;
}

function fileChip(file) {
  const onclick = () => {
    files = files.filter((each) => each !== file);
    namesakes = namesakes.filter(({ name }) => name !== file.name);
    startOver();
  };
  return element("li", {}, element("button", { type: "button", ariaLabel: `Remove ${file.name}`, onclick }, `${file.name} ✕`));
}

// What was said about one file must not be applied in silence to another.
function startOver() {
  answers = [];
  columns = [];
  overlap = null;
  showQuestions([]);
  part("skip").checked = false;
  if (isSuggested || !files.length) {
    [batch.value, named, isSuggested] = [page.batch, "", false];
    part("home").hidden = !page.batch;
  }
  if (!files.length) {
    plans.clear();
    part("options").reset();
  }
  read();
}

function add(more) {
  const earlier = files.filter((file) => more.some((each) => each.name === file.name));
  const isSame = (file) => more.some((each) => ["name", "size", "lastModified"].every((key) => each[key] === file[key]));
  namesakes.push(...earlier.filter((file) => !isSame(file)));
  files = [...files.filter((file) => !earlier.includes(file)), ...more];
  startOver();
}

function settleNamesakes(keep) {
  files = [...(keep ? namesakes : []), ...files];
  namesakes = [];
  keep ? startOver() : read();
}

function goOn(event) {
  event.preventDefault();
  if (!part("doubts").reportValidity()) return;
  answers.push(...takeAnswers());
  read();
}

function showAccount({ problem, tables, notes, samples, events }) {
  const needsALook = (note) => /^(Warning|Left out)/.test(note);
  const listsColumns = (note) => tables.length > 0 && !needsALook(note) && /: \w+ = '/.test(note);
  const items = (texts) => texts.map((text) => element("li", {}, text));
  const totals = Object.entries(events).filter(([type]) => type !== "undated");
  const forget = () => {
    answers = [];
    columns = [];
    read();
  };
  const given = [...answers.map(({ label }) => label), ...(columns.length ? ["the columns as you named them"] : [])];
  const parts = [
    problem && element("p", { className: "notice error" }, sentence(problem)),
    totals.length > 0 && element("p", {}, `${totals.map(([type, count]) => counted(count, NOUNS[type] ?? inWords(type))).join(", ")}.`),
    given.length > 0 &&
      element(
        "div",
        { className: "toolbar" },
        element("p", { className: "quiet" }, `You answered: ${given.join("; ")}.`),
        element("button", { type: "button", onclick: forget }, "Answer again"),
      ),
    warnings(notes.filter(needsALook)),
    ...tables.map(showTable),
    samples.length > 0 && showSamples(samples),
    element("ul", { className: "changes quiet" }, items(notes.filter((note) => !needsALook(note) && !listsColumns(note)))),
  ];
  part("layouts").replaceChildren(...items(notes.filter(listsColumns)));
  part("account").replaceChildren(...parts.filter(Boolean));
  part("reading").hidden = false;
  part("more").open ||= Boolean(problem);
}

function showTable(table, number) {
  const selects = table.columns.map((title, at) => {
    const taken = Object.keys(table.fields).find((field) => table.fields[field] === title) ?? (table.attributes.includes(title) ? "attribute" : "");
    const choices = [...new Set([...page.fields.split(" "), taken])].filter(Boolean);
    const onchange = ({ target }) => {
      // FIELD= takes back the column that an answer, a recipe or an earlier choice gave the field.
      const cleared = [taken, target.value].filter((field) => field && field !== "attribute").map((field) => ["column", `${table.scope}:${field}=`]);
      columns.push(...cleared, target.value ? ["column", `${table.scope}:${target.value}=${title}`] : ["ignore", `${table.scope}:${title}`]);
      read();
    };
    const id = `column-${number}-${at}`;
    return element(
      "div",
      { className: taken ? "field" : "field unused" },
      element("label", { htmlFor: id }, title),
      element(
        "select",
        { id, onchange },
        element("option", { value: "" }, "not used"),
        choices.map((value) => element("option", { value, selected: value === taken }, NAMES[value] ?? inWords(value))),
      ),
    );
  });
  return element("div", {}, element("h3", {}, "Columns of ", table.name), element("div", { className: "columns" }, selects.slice(0, 60)));
}

function showSamples(samples) {
  const cell = (tag, text) => element(tag, {}, text ?? "–");
  const heads = ["Is a", "Machine", "When", "Meter, h", "System", "From"];
  const row = ({ place, type, machine, time, hours, system }) =>
    element("tr", {}, [NOUNS[type] ?? inWords(type), machine, time, hours?.toLocaleString("en"), system, place].map((text) => cell("td", text)));
  const table = element(
    "table",
    { className: "samples" },
    element("thead", {}, element("tr", {}, heads.map((text) => cell("th", text)))),
    element("tbody", {}, samples.map(row)),
  );
  return element("div", {}, element("h3", {}, "The first rows of each kind"), element("div", { className: "scroll", tabIndex: 0 }, table));
}

function planForm(name, agesOnly) {
  if (!plans.has(name)) {
    const form = element("form", { onchange: () => form.checkValidity() && read() }, part("plan").content.cloneNode(true));
    form.onsubmit = goOn;
    for (const each of form.querySelectorAll("*")) {
      for (const link of ["id", "for", "aria-describedby"].filter((link) => each.hasAttribute(link))) {
        each.setAttribute(link, `${each.getAttribute(link)}-${plansMade}`);
      }
    }
    form.querySelectorAll("[type=radio], button").forEach((each, at) => (each.id = `plan-${plansMade}-${at}`));
    plansMade++;
    plans.set(name, form);
  }
  const form = plans.get(name);
  // A table of ages says itself where each machine's observation starts.
  if (agesOnly) form.elements.observed_from.value = "first_reading";
  form.querySelector("fieldset").hidden = agesOnly;
  return form;
}

function showDestinations({ batches, doubts, plans_needed: needed, ages_only: agesOnly, suggested_batch: suggested }) {
  const early = (name) => element("div", { className: "destination" }, element("h3", {}, name, " ", element("small", {}, "A new batch.")), planForm(name, false));
  const show = (each) =>
    element(
      "div",
      { className: "destination" },
      element("h3", {}, each.batch, " ", element("small", {}, `${each.new ? "A new batch. " : ""}${counted(each.events, "event")} of ${counted(each.machines, "machine")}.`)),
      warnings(each.warnings),
      each.new && planForm(each.batch, agesOnly),
      each.effect ? showEffect(each.effect) : !each.new && element("p", { className: "quiet" }, each.no_effect),
      each.new && showPlan(each.effect?.plan),
    );
  const focused = document.activeElement;
  part("destinations").replaceChildren(...(doubts.length ? needed.map(early) : batches.map(show)));
  part("placing").hidden = !batches.length && !suggested && !(doubts.length && (needed.length || !part("home").hidden));
  if (focused.isConnected) focused.focus({ preventScroll: true });
}

async function send() {
  const going = files;
  const showAgain = ({ error }) => read().then(() => fail(error));
  const sent = await post("/api/v1/uploads", request({ seal, by: by?.value.trim() || null }), part("send"), showAgain);
  if (!sent) return;
  if (by) remembered("localStorage", "name", by.value);
  const link = (name) => element("a", { className: "button primary", href: `/batches/?${new URLSearchParams({ name })}` }, `See ${name}`);
  const reasons = [...new Set(sent.refused.map(({ reason }) => reason))].slice(0, 5);
  const parts = [
    element("h2", {}, `Sent ${counted(sent.accepted, "event")}`),
    warnings(reasons.map((reason) => `Some were refused (${counted(sent.refused.length, "event")} in all): ${reason}.`)),
    element("div", { className: "buttons" }, sent.batches.slice(0, 20).map(link), element("a", { className: "button", href: "/" }, "All batches")),
  ];
  // Others may have been chosen meanwhile.
  [files, namesakes] = [files, namesakes].map((some) => some.filter((each) => !going.includes(each)));
  plans.clear();
  startOver();
  part("sent").replaceChildren(...parts.filter(Boolean));
  part("sent").hidden = false;
  part("sent").focus();
}

part("files").addEventListener("change", ({ target }) => {
  add([...target.files]);
  target.value = "";
});
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  if (!part("files").disabled) add([...event.dataTransfer.files]);
});
for (const form of ["choose", "options", "home"].map(part)) {
  form.addEventListener("submit", (event) => (event.preventDefault(), read()));
  form.addEventListener("change", ({ target }) => target.type !== "file" && read());
}
// What is sent must be what was shown.
part("upload").addEventListener("input", ({ target }) => target !== by && (edited = part("send").disabled = true));
batch.addEventListener("input", () => ([isSuggested, overlap] = [false, null]));
part("keep-newer").addEventListener("click", () => settleNamesakes(false));
part("keep-both").addEventListener("click", () => settleNamesakes(true));
if (by) by.value = remembered("localStorage", "name");
part("upload").addEventListener("focusout", ({ target }) => edited && !target.closest("#doubts") && target.form?.checkValidity() && read());
part("doubts").addEventListener("submit", goOn);
part("skip").addEventListener("change", read);
part("send").addEventListener("click", send);
part("home").hidden = !page.batch;
showSaved(startOver);
wake();
