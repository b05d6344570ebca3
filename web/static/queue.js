// Files wait in the browser until the register has all of them. Pages and the service worker share this.
/* oxlint-disable no-unused-vars -- they are the ones that use it */

/**
 * @typedef {object} Job
 * @property {string} id The draft's id.
 * @property {string} sender Who chose the file. It is sent under no other account.
 * @property {File} file
 * @property {string} choices The form's other fields, as a query.
 * @property {string} [upload] The upload's id, once the file has gone.
 * @property {string} [refusal] Why the register will not take it.
 */

/**
 * @template T
 * @param {(store: IDBObjectStore) => IDBRequest<T>} work
 * @returns {Promise<T>}
 */
function inQueue(work) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("panjika");
    opening.onupgradeneeded = () => opening.result.createObjectStore("jobs", { keyPath: "id" });
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      const transaction = opening.result.transaction("jobs", "readwrite");
      const request = work(transaction.objectStore("jobs"));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error);
      opening.result.close();
    };
  });
}

/** @returns {Promise<Job[]>} */
const queuedJobs = () => inQueue((store) => store.getAll());

/**
 * Sends what the register lacks of a file, and notes the outcome. It throws if it must be tried later.
 * @param {Job} job
 * @param {(sent: number) => void} progress
 */
async function sendJob(job, progress) {
  const headers = { "x-sender": new URLSearchParams({ name: job.sender }).toString() };
  /** @type {(method: string, query: string, body: BodyInit) => Promise<{received: number, id: string}>} */
  const call = async (method, query, body) => {
    const reply = await fetch(`/send/${job.id}${query}`, { method, headers, body, signal: AbortSignal.timeout(120_000) });
    const said = await reply.json();
    if ([400, 404, 413, 422].includes(reply.status) && said.code !== "bad_form") job.refusal = said.detail;
    if (!reply.ok) throw new Error(String(reply.status));
    return said;
  };
  try {
    // The first piece is empty, and only asks how much has arrived.
    for (let sent = 0, size = 0; sent < job.file.size; ) {
      const [started, piece] = [Date.now(), job.file.slice(sent, sent + size)];
      if (!(await inQueue((store) => store.count(job.id)))) return;
      sent = (await call("PUT", `?offset=${sent}`, piece)).received;
      progress(sent);
      // A piece should take about five seconds, so that a dropped link loses little.
      const fitting = Math.floor((5000 * piece.size) / (Date.now() - started + 1));
      size = Math.max(16_384, Math.min(fitting, 4 * size, 1_048_576));
    }
    job.upload = (await call("POST", "", new Blob([job.choices]))).id;
  } catch (error) {
    if (!job.refusal) throw error;
  }
  // Only its name is kept, and only if nobody has removed the job meanwhile.
  job.file = new File([], job.file.name);
  if (await inQueue((store) => store.count(job.id))) await inQueue((store) => store.put(job));
}
