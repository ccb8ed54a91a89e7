// What the pages that write have in common: sending with the token, and showing an effect on a verdict.
// Whatever comes from the service goes into the page as text, never as markup.

const token = document.getElementById("token");
const error = document.getElementById("error");

// Storage may be forbidden, and the forms work without it.
export function remembered(storage, name, value) {
  try {
    if (value !== undefined) window[storage].setItem(`fleetverdict-${name}`, value);
    return window[storage].getItem(`fleetverdict-${name}`) ?? "";
  } catch {
    return "";
  }
}

if (token) token.value = remembered("sessionStorage", "token");

export function wake() {
  const asleep = document.getElementById("asleep");
  asleep.replaceWith(...asleep.children);
}

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const icon = (tone) => document.getElementById("icons").content.querySelector(`.${tone}`).cloneNode(true);

// Returns the answer, or shows why there is none and returns null. The button is busy meanwhile.
// `refused` gets the answer to a request that no longer fits the batch. It has the new `preview`, if there is one.
export async function post(path, body, button, refused = () => {}) {
  if (button.ariaBusy === "true") return null;
  error.hidden = true;
  button.ariaBusy = "true";
  try {
    const headers = token ? { Authorization: `Bearer ${token.value.trim()}` } : {};
    if (typeof body === "string") headers["Content-Type"] = "application/json";
    const response = await fetch(location.origin + path, { method: "POST", headers, body, redirect: "manual" });
    if (response.status === 401 && token) return fail("the token is wrong");
    if (response.status === 401 || response.type === "opaqueredirect") return fail("you are not signed in; load the page again");
    if (!response.headers.get("Content-Type")?.includes("json")) return fail(`the request failed with status ${response.status}; it is safe to try again`);
    const answer = await response.json();
    if (!response.ok) {
      fail(response.status === 400 ? withLabels(answer.error) : answer.error);
      if ([404, 409, 412].includes(response.status)) refused(answer);
      return null;
    }
    if (token) remembered("sessionStorage", "token", token.value);
    return answer;
  } catch {
    return fail("the service did not answer; it is safe to try again");
  } finally {
    button.ariaBusy = "false";
  }
}

// The API names a field as programs do, and a person knows it by its label.
function withLabels(reason) {
  return reason.replace(/\b[a-z]+(?:_[a-z]+)+\b|(?<=^|; |: )[a-z]+(?= should| is missing|:)/g, (name) => {
    const label = document.querySelector(`[name="${name}"]`)?.labels?.[0]?.firstChild.textContent;
    return label ? `“${label.trim().replace(/, (h|%)$/, "")}”` : name;
  });
}

export function fail(reason) {
  error.textContent = sentence(reason);
  error.hidden = false;
  error.scrollIntoView({ block: "nearest" });
  return null;
}

const prose = (text) => text.split(/`(fleetverdict [a-z -]+)`/).map((part, at) => (at % 2 ? element("code", {}, part) : part));

export function warnings(texts) {
  const items = texts.map((text) => element("li", {}, icon("watch"), element("p", {}, prose(text))));
  return items.length ? element("ul", { className: "notice warnings" }, items) : null;
}

function brief(title, verdict) {
  const hours = Math.round(verdict.operating_hours).toLocaleString("en");
  return element(
    "div",
    {},
    element("h3", {}, title, " ", element("span", { className: `badge ${verdict.tone}` }, icon(verdict.tone), verdict.standing)),
    element("p", {}, verdict.sentence),
    element("small", {}, `${counted(verdict.machines, "machine")}, ${hours} h, ${counted(verdict.failures, "failure")}`),
  );
}

// Once a change is saved, the verdict is the service's and no longer the preview's.
export const showSaved = ({ before }, verdict) => element("div", { className: "briefs" }, before && brief("Before", before), brief("Now", verdict));

export function showEffect({ before, after, notes, warnings_ended: ended }) {
  const briefs = before ? [brief("Before", before), brief("After", after)] : [brief("Verdict", after)];
  return element(
    "div",
    {},
    element("div", { className: "briefs" }, briefs),
    warnings(notes),
    ended.length > 0 && element("p", { className: "quiet" }, `This clears ${counted(ended.length, "warning")}.`),
  );
}
