// Keeps a page current: fetches it again, and replaces the parts of <main> that have changed.
"use strict";

const PAUSE_MS = 2000;
const main = document.querySelector("main");
const status = document.getElementById("live");
const known = new Map([...main.children].map((part) => [part.id, part.outerHTML]));

function replace(old, fresh) {
  const carry = (selector, property) => {
    const counterparts = fresh.querySelectorAll(selector);
    const values = [...old.querySelectorAll(selector)].map((each) => each[property]);
    return () => values.forEach((value, at) => counterparts[at] && (counterparts[at][property] = value));
  };
  const restorers = [carry("details", "open"), carry(".scroll", "scrollLeft")];
  const focused = [...old.querySelectorAll("a, summary")].indexOf(document.activeElement);
  old.replaceWith(fresh);
  restorers.forEach((restore) => restore());
  fresh.querySelectorAll("a, summary")[focused]?.focus({ preventScroll: true });
}

function show(page) {
  const parts = [...page.querySelector("main").children];
  const ids = parts.map((part) => part.id);
  [...main.children].filter((old) => !ids.includes(old.id)).forEach((old) => old.remove());
  parts.forEach((part, at) => {
    const old = document.getElementById(part.id);
    const html = part.outerHTML;
    if (!old) main.insertBefore(part, main.children[at]);
    else if (known.get(part.id) !== html) replace(old, part);
    known.set(part.id, html);
  });
  document.title = page.title;
}

async function refresh() {
  const began = performance.now();
  try {
    if (!document.hidden) {
      const address = location.origin + location.pathname + location.search;
      const response = await fetch(address, { redirect: "manual", signal: AbortSignal.timeout(15000) });
      if (response.type === "opaqueredirect") return location.reload(); // Another worker has the batch now.
      show(new DOMParser().parseFromString(await response.text(), "text/html"));
      status.className = "on";
      status.textContent = "Live";
    }
  } catch {
    status.className = "off";
    status.textContent = "Offline: may be out of date";
  }
  // An open page takes at most about a tenth of the service's time.
  setTimeout(refresh, Math.min(Math.max(PAUSE_MS, 10 * (performance.now() - began)), 30000));
}

status.hidden = false;
setTimeout(refresh, PAUSE_MS);
