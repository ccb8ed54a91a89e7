// The questions that the files leave open, each answer with the totals that it would give.
import { element, sentence } from "./forms.js";

const part = (id) => document.getElementById(id);
const OPEN = /^(.*)CHOOSE:(.*)$/s;
const INPUTS = { DATE: { type: "date" }, HOURS: { type: "number", min: 0, step: "any" } };

let shown = new Map(); // A question that is asked again keeps its controls, and so what has been entered.
let made = 0;

// A setting, and a control for its end if the user must fill that in.
function blankOf([option, text], isOpen) {
  const [, start, wanted] = (isOpen && text.match(OPEN)) || [null, text];
  if (wanted === undefined) return { option, start };
  const properties = { id: `blank-${made++}`, required: true };
  const choices = ["", ...wanted.split("|")].map((value) => element("option", { value }, value.replaceAll("_", " ")));
  const control = wanted.includes("|") ? element("select", properties, choices) : element("input", { ...properties, ...INPUTS[wanted] });
  const label = start.replace(/=$/, "") || sentence(option.replaceAll("_", " ")).slice(0, -1);
  return { option, start, control, field: element("div", { className: "field" }, element("label", { htmlFor: control.id }, label), control) };
}

function answerOf({ label, settings, likely, open }, name) {
  const radio = element("input", { type: "radio", name, checked: likely });
  const blanks = settings.map((setting) => blankOf(setting, open));
  const fields = element("fieldset", { className: "columns" }, blanks.map(({ field }) => field));
  const totals = element("small", {});
  return {
    radio,
    totals,
    nodes: [element("label", { className: "answer" }, radio, element("span", {}, sentence(label)), totals), fields],
    refresh: () => (fields.hidden = fields.disabled = !(open && radio.checked)),
    take: () => ({
      label: [label, ...blanks.filter(({ control }) => control).map(({ start, control }) => start + control.value)].join(", "),
      settings: blanks.map(({ option, start, control }) => [option, start + (control?.value ?? "")]),
    }),
  };
}

function questionOf({ question, place, choices }) {
  const name = `doubt-${made++}`;
  const answers = choices.map((choice) => answerOf(choice, name));
  const onchange = () => answers.forEach(({ refresh }) => refresh());
  const legend = element("legend", {}, sentence(question), " ", element("small", {}, place));
  onchange();
  return { answers, node: element("fieldset", { onchange }, legend, answers.flatMap(({ nodes }) => nodes)) };
}

export function showQuestions(doubts) {
  const before = shown;
  shown = new Map();
  for (const doubt of doubts) {
    const key = JSON.stringify([doubt.place, doubt.question, doubt.choices.map(({ settings }) => settings)]);
    shown.set(key, before.get(key) ?? questionOf(doubt));
    doubt.choices.forEach(({ outcome }, at) => (shown.get(key).answers[at].totals.textContent = outcome && sentence(outcome)));
  }
  if ([...shown.keys()].join() !== [...before.keys()].join()) part("questions").replaceChildren(...[...shown.values()].map(({ node }) => node));
  part("doubts").hidden = !doubts.length;
  part("several").hidden = doubts.length < 2;
}

// The chosen answers, each with its label and its settings. The questions leave the page.
export function takeAnswers() {
  const chosen = [...shown.values()].flatMap(({ answers }) => answers.filter(({ radio }) => radio.checked).map(({ take }) => take()));
  showQuestions([]);
  return chosen;
}
