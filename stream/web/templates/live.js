// Keeps a page current: fetches it again, and replaces the parts of <main> that have changed.
"use strict";

const PAUSE_MS = 2000;
const TYPED = "[type=search], [type=date], [type=number]";
const FOCUSABLE = "a, summary, button, input:not([type=hidden])";
const main = document.querySelector("main");
const status = document.getElementById("live");
const known = new Map([...main.children].map((part) => [part.id, part.outerHTML]));

// Credentials in the page's own address are not allowed in a fetch.
const address = location.origin + location.pathname + location.search;

function replace(old, fresh) {
  const carry = (selector, property) => {
    const counterparts = fresh.querySelectorAll(selector);
    const values = [...old.querySelectorAll(selector)].map((each) => each[property]);
    return () => values.forEach((value, at) => counterparts[at] && (counterparts[at][property] = value));
  };
  const restorers = [carry("details", "open"), carry(".scroll", "scrollLeft"), carry(TYPED, "value")];
  const active = document.activeElement;
  const focused = [...old.querySelectorAll(FOCUSABLE)].indexOf(active);
  old.replaceWith(fresh);
  restorers.forEach((restore) => restore());
  if (focused < 0) return;
  // Rows come and go, so the same control may now stand elsewhere.
  const controls = [...fresh.querySelectorAll(FOCUSABLE)];
  const same = (each) => each?.href === active.href && each?.value === active.value;
  (same(controls[focused]) ? controls[focused] : (controls.find(same) ?? controls[focused]))?.focus({ preventScroll: true });
}

function show(page) {
  const parts = [...page.querySelector("main").children];
  const ids = parts.map((part) => part.id);
  [...main.children].filter((old) => !ids.includes(old.id)).forEach((old) => old.remove());
  let changed = false;
  parts.forEach((part, at) => {
    const old = document.getElementById(part.id);
    const html = part.outerHTML;
    if (old?.contains(document.activeElement) && document.activeElement.matches(TYPED)) return;
    if (!old) main.insertBefore(part, main.children[at]);
    else if (known.get(part.id) !== html) replace(old, part);
    changed ||= !old || known.get(part.id) !== html;
    known.set(part.id, html);
  });
  document.title = page.title;
  if (changed) document.dispatchEvent(new Event("refreshed"));
}

async function refresh() {
  const began = performance.now();
  try {
    if (!document.hidden) {
      const response = await fetch(address, { redirect: "manual", signal: AbortSignal.timeout(15000) });
      if (response.type === "opaqueredirect") return location.reload(); // A sign-in proxy asks for a new sign-in.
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
