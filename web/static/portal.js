// What the pages gain from a script: live figures, and uploads that outlast a dropped link.

const MAX_FILE_BYTES = 50 * 1024 * 1024;
const sender = document.body.dataset.sender;
const workerAddress = document.currentScript?.dataset.worker ?? "";

/** @param {string} id */
const element = (id) => document.getElementById(id);
/** @param {number} seconds */
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** @param {boolean} reachable */
function showLink(reachable) {
  element("offline")?.toggleAttribute("hidden", reachable);
}

/**
 * Swaps in the fresh part, leaving open what was open and the focus where it was.
 * @param {HTMLElement} live
 * @param {HTMLElement} fresh
 */
function swap(live, fresh) {
  /** @type {() => HTMLElement[]} */
  const stops = () => [...live.querySelectorAll(/** @type {"a"} */ ("a, summary, [tabindex]"))];
  const focused = stops().findIndex((stop) => stop === document.activeElement);
  const open = [...live.querySelectorAll("details")].map((details) => details.open);
  live.replaceChildren(...fresh.childNodes);
  live.dataset.version = fresh.dataset.version ?? "";
  live.querySelectorAll("details").forEach((details, place) => (details.open = open[place]));
  stops()[focused]?.focus({ preventScroll: true });
}

/** @param {HTMLElement} live */
async function keepFresh(live) {
  for (;;) {
    await pause(Number(live.dataset.every));
    if (document.hidden) continue;
    try {
      const reply = await fetch(location.href, { headers: { "x-seen": live.dataset.version ?? "" } });
      const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("live");
      showLink(true);
      if (reply.status === 204) element("as-of")?.replaceChildren(reply.headers.get("x-as-of") ?? "");
      else if (fresh) swap(live, fresh);
      else if (reply.ok) return location.replace(reply.url);
    } catch {
      showLink(false);
    }
  }
}

/**
 * One line about a job, above the page.
 * @param {Job} job
 * @param {"sending" | "waiting" | "signIn" | "sent" | "refused"} state
 * @param {number} [sent]
 */
function showJob(job, state, sent = 0) {
  const queue = /** @type {HTMLElement} */ (element("queue"));
  const line = element(job.id) ?? queue.appendChild(Object.assign(document.createElement("p"), { id: job.id }));
  if (line.dataset.state !== state) {
    line.dataset.state = state;
    line.className = `note ${{ sent: "good", refused: "bad", sending: "", waiting: "warning", signIn: "warning" }[state]}`;
    const name = Object.assign(document.createElement("bdi"), { textContent: job.file.name });
    const words = job.refusal ?? queue.dataset[state] ?? "";
    const link = Object.assign(document.createElement("a"), { href: `/uploads/${job.upload}/columns`, textContent: words });
    const remove = Object.assign(document.createElement("button"), { className: "link", textContent: queue.dataset.remove });
    remove.onclick = () => inQueue((store) => store.delete(job.id)).then(() => line.toggleAttribute("hidden", true));
    const bar = Object.assign(document.createElement("progress"), { max: job.file.size || 1, ariaLabel: job.file.name });
    line.replaceChildren(name, ": ", state === "sent" ? link : words, " ", remove, state === "sending" ? bar : "");
  }
  line.querySelector("progress")?.setAttribute("value", String(sent));
}

/**
 * Tries until the file has gone, is refused or is removed.
 * @param {Job} job
 */
async function follow(job) {
  for (let wait = 2; !job.upload && !job.refusal; wait = Math.min(2 * wait, 30)) {
    if (!(await inQueue((store) => store.count(job.id)))) return;
    try {
      await sendJob(job, (sent) => {
        wait = 2;
        showJob(job, "sending", sent);
      });
    } catch (error) {
      showJob(job, /^Error: 40[13]$/.test(String(error)) ? "signIn" : "waiting");
      await Promise.race([pause(wait), new Promise((resolve) => addEventListener("online", resolve, { once: true }))]);
    }
  }
  showJob(job, job.upload ? "sent" : "refused");
}

/** @param {HTMLFormElement} form */
function takeFiles(form) {
  const [input, drop] = [/** @type {HTMLInputElement} */ (element("file")), /** @type {HTMLElement} */ (element("drop"))];
  for (const kind of ["dragover", "dragleave", "drop"]) {
    drop.addEventListener(kind, (event) => {
      event.preventDefault();
      drop.classList.toggle("over", kind === "dragover");
      if (kind === "drop") input.files = /** @type {DragEvent} */ (event).dataTransfer?.files ?? null;
      input.setCustomValidity("");
    });
  }
  input.onchange = () => input.setCustomValidity("");
  form.onsubmit = async (event) => {
    event.preventDefault();
    const file = /** @type {FileList} */ (input.files)[0];
    input.setCustomValidity((file.size > MAX_FILE_BYTES ? form.dataset.tooLarge : file.size ? "" : form.dataset.empty) ?? "");
    if (!form.reportValidity()) return;
    const choices = new URLSearchParams({ file_name: file.name });
    new FormData(form).forEach((value, name) => typeof value === "string" && choices.set(name, value));
    const id = [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
    /** @type {Job} */
    const job = { id, sender: sender ?? "", file, choices: choices.toString() };
    try {
      // A copy, so that moving or editing the file meanwhile cannot spoil the pieces still to go.
      job.file = new File([await file.arrayBuffer()], file.name);
      await inQueue((store) => store.put(job));
    } catch {
      return form.submit();
    }
    input.value = "";
    showJob(job, "sending");
    element("queue")?.scrollIntoView();
    navigator.serviceWorker?.ready.then((worker) => /** @type {any} */ (worker).sync?.register("queue")).catch(() => {});
    await follow(job);
    if (job.upload && !input.value) location.assign(`/uploads/${job.upload}/columns`);
  };
}

async function resumeQueue() {
  for (const job of await queuedJobs()) {
    if (job.sender !== sender) continue;
    if (job.upload && location.pathname.includes(job.upload)) await inQueue((store) => store.delete(job.id));
    else follow(job);
  }
}

async function installWorker() {
  await navigator.serviceWorker.register(workerAddress);
  const [worker, stamp] = [await navigator.serviceWorker.ready, `${sender} ${document.documentElement.lang}`];
  if ((localStorage.offlinePage ?? stamp) !== stamp) worker.active?.postMessage("refresh");
  localStorage.offlinePage = stamp;
}

/**
 * The reply tells the browser to clear its storage too, but only over TLS and only if it arrives.
 * @param {HTMLFormElement} form
 */
function clearOnSignOut(form) {
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      if ((await queuedJobs()).some((job) => job.file.size) && !confirm(form.dataset.unsent)) return;
      await inQueue((store) => store.clear());
      for (const name of (await window.caches?.keys()) ?? []) await caches.delete(name);
    } catch {
      // Storage is switched off, so it holds nothing.
    }
    form.submit();
  };
}

const [live, sendForm, signOutForm] = ["live", "send", "sign-out"].map(element);
if (live) keepFresh(live);
if (sendForm instanceof HTMLFormElement) takeFiles(sendForm);
if (signOutForm instanceof HTMLFormElement) clearOnSignOut(signOutForm);
if (sender) Promise.allSettled([resumeQueue(), installWorker()]);
if (!navigator.onLine) showLink(false);
for (const kind of ["online", "offline"]) addEventListener(kind, () => showLink(navigator.onLine));
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((details) => (details.open = true)));
