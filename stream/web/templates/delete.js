// Deleting a batch, once its name has been typed.
import { post, wake } from "./forms.js";

const form = document.getElementById("delete");
const { batch } = form.dataset;
const button = form.querySelector("button");
// The same id on each try, so that a second one deletes nothing more.
const request = crypto.getRandomValues(new Uint32Array(4)).join("-");
const spaced = (text) => text.normalize().trim().replace(/\s+/g, " ");

wake();
form.addEventListener("input", () => (button.disabled = spaced(form.elements.confirmation.value) !== spaced(batch)));
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (!(await post("/api/v1/forget", JSON.stringify({ batch, request }), button))) return;
  const deleted = document.getElementById("deleted");
  for (const each of document.querySelectorAll("#delete, #back, .purpose")) each.hidden = true;
  deleted.hidden = false;
  deleted.focus();
});
