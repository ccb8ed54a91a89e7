// Keeps the ticked failures of a batch across its pages, for as long as the tab is open.
// A tick ends when its failure is corrected, by whoever and in whatever way.

const form = () => document.querySelector("form.choosing");
const boxes = () => [...form().querySelectorAll("[type=checkbox]")];
const storageKey = () => `fleetverdict-chosen-${form().elements.batch.value}`;
// By the failure's key, the time of its last correction when it was ticked.
let ticks = {};

// Storage may be forbidden. The ticks then last as long as the page.
function load() {
  try {
    ticks = JSON.parse(sessionStorage.getItem(storageKey())) ?? {};
  } catch {}
  show();
}

function show() {
  if (!form()) return;
  const corrected = JSON.parse(form().dataset.corrected);
  for (const key in ticks) if (corrected[key] > ticks[key]) delete ticks[key];
  for (const cell of form().querySelectorAll("[data-settled]")) delete ticks[cell.dataset.settled];
  try {
    sessionStorage.setItem(storageKey(), JSON.stringify(ticks));
  } catch {}
  for (const box of boxes()) box.checked = box.value in ticks;
  const here = new Set(boxes().map((box) => box.value));
  const chosen = Object.keys(ticks);
  const elsewhere = chosen.filter((key) => !here.has(key));
  const hidden = (value) => Object.assign(document.createElement("input"), { type: "hidden", name: "key", value });
  form().querySelector(".elsewhere").replaceChildren(...elsewhere.map(hidden));
  form().querySelector("output").textContent =
    `${chosen.length.toLocaleString("en")} chosen` + (elsewhere.length ? `, ${elsewhere.length.toLocaleString("en")} not shown here` : "");
}

document.addEventListener("change", ({ target }) => {
  if (!target.matches(".choosing [type=checkbox]")) return;
  if (target.checked) ticks[target.value] = JSON.parse(form().dataset.corrected)[target.value] ?? 0;
  else delete ticks[target.value];
  show();
});
document.addEventListener("reset", (event) => {
  event.preventDefault();
  ticks = {};
  show();
});
document.addEventListener("refreshed", load);
addEventListener("pageshow", load);
// On a slow line this script comes late, and boxes may have been ticked already.
const early = form() ? boxes().filter((box) => box.checked) : [];
load();
early.filter((box) => !box.checked).forEach((box) => box.click());
