// Sends each click to the server, and shows the parts of the page that come back.
// The server has escaped those. All other text is set as text.
"use strict";

const { limit, refresh, progress, close } = document.body.dataset;
const GONE = "The app is not running. Start it again, and open the address that it prints.";
const POLL = 400; // milliseconds between looks at a running job
// Where the focus goes when what had it is gone, or a job has begun: the first of these that exists.
const OF_LOG = ["questions", "refusal", "ready", "step-1"];
const OF_JOB = ["running", "ended", "step-3"];
const NEXT = { files: OF_LOG, reading: OF_LOG, jobs: OF_JOB, progress: OF_JOB };
const byId = (id) => document.getElementById(id);
const shown = {}; // each part's HTML, as it last came
const kept = {}; // what the user has put in the fields that outlast a redrawing, by id
let queue = Promise.resolve();
let following = false;

function settle() {
  const job = document.querySelector("[name=job]:checked")?.value;
  for (const form of document.querySelectorAll("[data-job]")) form.hidden = form.dataset.job !== job;
  if (byId("option")) byId("about-option").textContent = byId("option").selectedOptions[0].dataset.about;
}

function redraw(part, html) {
  const open = [...part.querySelectorAll("details[open]")].map((x) => x.id);
  const scrolled = [...part.querySelectorAll(".scroll")].map((x) => [x.id, x.scrollLeft]);
  part.innerHTML = html;
  for (const id of open) byId(id)?.setAttribute("open", "");
  for (const [id, left] of scrolled) byId(id)?.scrollTo(left, 0);
  for (const field of part.querySelectorAll("[data-keep]")) {
    if (field.type === "radio") field.checked = kept.job ? field.value === kept.job : field.checked;
    else if (field.id in kept) field.value = kept[field.id];
  }
}

// What had the focus keeps it, and keeps its place on the screen.
function show(parts) {
  const { id } = document.activeElement;
  const top = byId(id)?.getBoundingClientRect().top;
  for (const [name, html] of Object.entries(parts)) {
    if (shown[name] !== html) redraw(byId(name), (shown[name] = html));
  }
  settle();
  if (byId(id) && byId(id) !== document.activeElement) {
    byId(id).focus({ preventScroll: true });
    scrollBy(0, byId(id).getBoundingClientRect().top - top);
  }
}

function complain(text, part = "files") {
  for (const place of document.querySelectorAll("[id^=error-]")) place.textContent = "";
  const place = byId(`error-${part}`) ?? byId("error-jobs");
  place.textContent = text;
  if (text) place.scrollIntoView({ block: "nearest" });
}

async function ask(address, options) {
  const response = await fetch(address, options).catch(() => Promise.reject(new Error(GONE)));
  if (!response.ok) throw new Error(response.status === 403 ? GONE : "The app could not do that.");
  return response.json();
}

// Requests go one at a time, in the order of the clicks.
function send(address, body, from, doing = "Working…") {
  const part = from?.closest("#files, #reading, #jobs, #progress")?.id;
  queue = queue.then(async () => {
    document.body.setAttribute("aria-busy", "true");
    byId("status").textContent = doing;
    try {
      const state = await ask(address, { method: "POST", body });
      show(state.parts);
      complain(state.error, part);
      if (part && !state.error && (document.activeElement === document.body || from.dataset.job)) {
        NEXT[part].map(byId).find(Boolean).focus();
      }
      if (state.running && !following) follow();
    } catch (error) {
      complain(error.message, part);
    }
    byId("status").textContent = "";
    document.body.removeAttribute("aria-busy");
  });
  return queue;
}

async function follow() {
  following = true;
  try {
    for (;;) {
      const state = await ask(progress);
      if (!state.running) break;
      show(state.parts);
      byId("clock").textContent = `${Math.floor(state.seconds / 60)}:${String(state.seconds % 60).padStart(2, "0")}`;
      await new Promise((resume) => setTimeout(resume, POLL));
    }
  } catch (error) {
    following = false;
    return complain(error.message, "jobs");
  }
  following = false;
  const watching = byId("progress").contains(document.activeElement);
  await send(refresh);
  if (watching) {
    const next = byId("ended") ?? byId("step-4");
    next.focus();
    if (next.id === "step-4") next.scrollIntoView();
  }
}

function upload(input, file) {
  if (!file) return;
  if (input.id === "file-log") {
    for (const field of document.querySelectorAll("#reading [data-keep]")) delete kept[field.id];
  }
  const address = `${input.dataset.action}&${new URLSearchParams({ name: file.name, size: file.size })}`;
  send(address, file.size > Number(limit) ? null : file, input, `Reading ${file.name}…`);
  input.value = "";
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const fields = new URLSearchParams(new FormData(event.target));
  if (event.target.id === "all-answers") {
    for (const input of document.querySelectorAll("[data-likeliest]")) fields.set(input.dataset.likeliest, input.value);
  }
  send(event.target.getAttribute("action"), fields, event.target);
});

document.addEventListener("click", async ({ target }) => {
  if (target.matches("button[data-action]")) send(target.dataset.action, null, target);
  if (target.id === "close" && confirm("Close the app? What you have not downloaded will be deleted.")) {
    await fetch(close, { method: "POST" }).catch(() => {});
    document.body.textContent = "The app is closed, and its copies of your files are deleted. You can close this tab.";
  }
});

// An arrow key changes a closed menu at each press. Such a change waits for Enter, or for leaving.
let stepping = false;
let waiting = null;

function commit(menu) {
  waiting = null;
  menu.form.requestSubmit();
}

document.addEventListener("keydown", (event) => {
  stepping = true;
  setTimeout(() => (stepping = false));
  if (event.key === "Enter" && event.target === waiting) {
    event.preventDefault();
    commit(waiting);
  }
});
document.addEventListener("focusout", ({ target }) => target === waiting && commit(target));

document.addEventListener("input", ({ target }) => {
  if (target.matches("[data-keep]")) kept[target.type === "radio" ? "job" : target.id] = target.value;
  settle();
});

document.addEventListener("change", ({ target }) => {
  if (target.type === "file") upload(target, target.files[0]);
  else if (target.matches("[data-at-once]") && stepping) waiting = target;
  else if (target.matches("[data-at-once]")) commit(target);
});

// A file that is dropped outside every box is the log.
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  upload(event.target.closest(".drop")?.querySelector("input") ?? byId("file-log"), event.dataTransfer.files[0]);
});

send(refresh);
