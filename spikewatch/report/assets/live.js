// Keeping a served page current, and saying so when it is not.

const POLL_MS = 2000;
const PATIENCE_MS = 10000;

let edition = null;
let title = document.title;
let answered = Date.now();

async function ask(path) {
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

// Only sections that changed are replaced, so that a reader keeps their place in the others.
function replaceSections(fresh) {
  const main = document.querySelector("main");
  const old = [...main.children];
  const parts = [...fresh.children].map((part) => {
    markup.set(part, part.outerHTML);
    return old.find((shown) => markup.get(shown) === part.outerHTML) ?? part;
  });
  const scrolled = [...main.querySelectorAll(".scrolls")].map((box) => [box.firstElementChild.id, box.scrollLeft, box.scrollTop]);
  const sorter = document.activeElement.matches("[data-sort]") && document.activeElement.textContent;
  old.filter((part) => !parts.includes(part)).forEach((part) => part.remove());
  parts.forEach((part, place) => part === main.children[place] || main.insertBefore(part, main.children[place] ?? null));
  sortAssets();
  [...main.querySelectorAll("[data-sort]")].find((one) => one.textContent === sorter)?.focus({ preventScroll: true });
  for (const [id, left, top] of scrolled) document.getElementById(id)?.parentNode.scrollTo(left, top);
}

async function renew() {
  const page = new DOMParser().parseFromString(await (await ask(location.pathname)).text(), "text/html");
  // Another version of Spikewatch has taken over, and this script may not know its page.
  const script = (one) => one.querySelector("script[type=module]").textContent;
  if (script(page) !== script(document)) return location.reload();
  const numbers = await numbersOf(page);
  title = page.title;
  for (const part of ["h1 span", "#summary"]) {
    document.querySelector(part).replaceWith(page.querySelector(part));
  }
  replaceSections(page.querySelector("main"));
  load(numbers);
}

function tell(troubles) {
  const box = document.getElementById("troubles");
  if (box.textContent !== troubles.join(" ")) box.textContent = troubles.join(" ");
  document.body.classList.toggle("stale", troubles.length > 0);
  document.getElementById("pulse").textContent = troubles.length ? "Not current" : "Updating";
  document.title = (troubles.length ? "Not current · " : "") + title;
}

for (;;) {
  try {
    const status = await (await ask("status")).json();
    if (status.edition !== edition) await renew();
    [edition, answered] = [status.edition, Date.now()];
    tell(status.troubles);
  } catch {
    tell([`The monitor has stopped answering. This is how things stood at ${iso(answered / 1000).slice(0, 19)} UTC.`]);
  }
  await new Promise((wake) => setTimeout(wake, POLL_MS));
}
