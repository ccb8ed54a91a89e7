// How the files relate to those sent before: the question, if there is one, and what is new, changed and gone.
import { counted, element } from "./forms.js";

const box = document.getElementById("versions");
const WORDS = { new: "New", changed: "Changed", gone: "Gone" };

function answers({ choices, chosen }, legend, onAnswer) {
  const answer = ({ answer, label, outcome }) =>
    element(
      "label",
      { className: "answer" },
      element("input", { type: "radio", name: "overlap", id: `overlap-${answer}`, checked: answer === chosen?.answer, onchange: () => onAnswer(answer) }),
      element("span", {}, `${label}.`),
      element("small", {}, outcome),
    );
  return element("fieldset", {}, element("legend", {}, legend), choices.map(answer));
}

function changes(chosen, kinds, hasBatches) {
  const items = kinds.flatMap((kind) => {
    const shown = chosen.examples.filter(({ change }) => change === kind);
    const more = Object.values(chosen[kind]).reduce((sum, count) => sum + count, 0) - shown.length;
    const item = (...words) => element("li", {}, element("strong", {}, `${WORDS[kind]}: `), words);
    return [
      ...shown.map(({ batch, event, becomes }) => item(event, hasBatches && ` (${batch})`, becomes && " → ", becomes && element("strong", {}, becomes))),
      more > 0 && item(`${counted(more, "more event")}.`),
    ];
  });
  return items.some(Boolean) && element("ul", { className: "changes" }, items);
}

export function showVersions(versions, onAnswer) {
  const wasOpen = box.querySelector("#other-answers")?.open ?? false;
  box.hidden = !versions;
  if (!versions) return box.replaceChildren();
  const { question, choices, chosen, is_repeat: isRepeat } = versions;
  const shown = chosen ?? choices[0];
  const hasBatches = new Set(shown.examples.map(({ batch }) => batch)).size > 1;
  const [withdrawn, added] = [["changed", "gone"], ["new"]].map((kinds) => changes(shown, kinds, hasBatches));
  const folded = (title, content, properties = {}) => element("details", properties, element("summary", {}, title), content);
  const parts = [
    question && answers(versions, question, onAnswer),
    element("h3", {}, chosen ? "What changes" : "Where they differ"),
    chosen && element("p", { id: "outcome" }, isRepeat ? "These files are on record as they are. Sending them changes nothing." : chosen.outcome),
    withdrawn,
    added && folded("The new events", added),
    !question && choices.length > 1 && folded("These files are a newer version of earlier ones", answers(versions, "What are they?", onAnswer), { id: "other-answers", open: wasOpen }),
  ];
  box.replaceChildren(...parts.filter(Boolean));
}
