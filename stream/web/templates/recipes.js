// The whole recipe of the files, and the recipes that this browser keeps and sends with each upload.
import { element, fail, remembered } from "./forms.js";

const part = (id) => document.getElementById(id);
const asToml = (recipes) => `${recipes.map(({ toml }) => toml).join("\n\n")}\n`;
const asLink = (recipes) => `data:application/toml;charset=utf-8,${encodeURIComponent(asToml(recipes))}`;
const purpose = ({ files, header }) => JSON.stringify([files, header]);
const without = (recipes, others, key = ({ toml }) => toml) => recipes.filter((each) => !others.map(key).includes(key(each)));

// Read anew each time, since another tab may have changed them.
export function savedRecipes() {
  try {
    return JSON.parse(remembered("localStorage", "recipes")).filter(({ files, header, toml }) => files.join && header.join && toml.trim());
  } catch {
    return [];
  }
}

function store(recipes) {
  const text = JSON.stringify(recipes);
  return remembered("localStorage", "recipes", text) === text;
}

function forget(recipes, then) {
  store(without(savedRecipes(), recipes, purpose));
  then();
}

// A recipe replaces the one for the same files and columns.
function save(recipes) {
  const { most, longest } = part("saved").dataset;
  const all = [...without(savedRecipes(), recipes, purpose), ...recipes];
  if (recipes.some(({ toml }) => toml.length > longest)) return fail("the recipe is too long to save here; download it");
  if (all.length > most) return fail(`this browser keeps at most ${most} recipes; forget some, or download this one`);
  return store(all) || fail("this browser does not let the page save the recipe; download it");
}

// `onForget` is called when the user has forgotten one.
export function showSaved(onForget) {
  const saved = savedRecipes();
  const item = (recipe) =>
    element(
      "li",
      { className: "toolbar" },
      element("p", {}, recipe.files.join(", "), " ", element("small", {}, recipe.header.slice(0, 12).join(", "))),
      element("button", { type: "button", ariaLabel: `Forget ${recipe.files.join(", ")}`, onclick: () => forget([recipe], onForget) }, "Forget"),
    );
  part("saved").hidden = !saved.length;
  part("saved-list").replaceChildren(...saved.map(item));
  part("download-saved").href = asLink(saved);
}

export function showRecipes(whole, applied, onForget) {
  const [words, button] = part("applied").children;
  part("applied").hidden = !applied.length;
  words.textContent = `Using the recipe that this browser saved for ${[...new Set(applied.flatMap(({ files }) => files))].join(", ")}.`;
  button.onclick = () => forget(applied, onForget);
  Object.assign(part("recipe"), { hidden: !whole.length, inert: false });
  part("recipe-text").textContent = asToml(whole);
  part("download-recipe").href = asLink(whole);
  const label = () => (part("save-recipe").textContent = without(whole, savedRecipes()).length ? "Save the recipe" : "The recipe is saved");
  part("save-recipe").onclick = () => save(whole) && (label(), showSaved(onForget));
  label();
}
