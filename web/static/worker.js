// Keeps the upload page at hand for when there is no link, and sends waiting files when it returns.
// No page that shows a child is ever stored.

const worker = /** @type {ServiceWorkerGlobalScope} */ (/** @type {unknown} */ (self));
const VERSION = location.search;
const OFFLINE_PAGE = "/uploads/new";

importScripts(`/static/queue.js${VERSION}`);

async function keepOfflinePage() {
  const cache = await caches.open(VERSION);
  await cache.addAll(["portal.css", "portal.js", "queue.js", "icon.svg"].map((name) => `/static/${name}${VERSION}`));
  const page = await fetch(OFFLINE_PAGE, { redirect: "error" });
  // It stands in for any page that cannot be had, so it says why.
  const offline = (await page.text()).replace(/(id="offline"[^>]*) hidden/, "$1");
  if (page.ok) await cache.put(OFFLINE_PAGE, new Response(offline, { headers: page.headers }));
}

worker.addEventListener("install", (event) => event.waitUntil(keepOfflinePage().then(() => worker.skipWaiting())));

worker.addEventListener("activate", (event) => {
  const forgetOld = async () => {
    for (const name of await caches.keys()) if (name !== VERSION) await caches.delete(name);
    await worker.clients.claim();
  };
  event.waitUntil(forgetOld());
});

// A page says so when the person or the language is not that of the stored one.
worker.addEventListener("message", (event) => event.waitUntil(keepOfflinePage()));

worker.addEventListener("fetch", (event) => {
  const { request } = event;
  const path = new URL(request.url).pathname;
  if (path.startsWith("/static/")) {
    event.respondWith(caches.match(request).then((kept) => kept ?? fetch(request)));
  } else if (request.mode === "navigate" && request.method === "GET") {
    event.respondWith(fetch(request).catch(async () => (await caches.match(OFFLINE_PAGE)) ?? Response.error()));
  }
});

worker.addEventListener("sync", (event) => {
  const sendAll = async () => {
    // An open page sends its own, and shows the progress.
    if ((await worker.clients.matchAll()).length) throw new Error("a page is open");
    for (const job of await queuedJobs()) if (!job.upload && !job.refusal) await sendJob(job, () => {});
  };
  /** @type {ExtendableEvent} */ (event).waitUntil(sendAll());
});
