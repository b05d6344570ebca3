// A real `panjika dev`, a real Chromium, and between them a link that can be cut and counts its bytes.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chromium } from "playwright-core";

export const SCHOOL = "09251234567";

/** `settings` is given a folder of its own, and returns more variables for the server. */
export async function startSite(settings = async () => ({})) {
  // With PANJIKA_TEST_DATA, the sample is loaded only once.
  const data = process.env.PANJIKA_TEST_DATA ?? mkdtempSync(join(tmpdir(), "panjika-portal-"));
  const folder = mkdtempSync(join(tmpdir(), "panjika-settings-"));
  const env = { ...(await settings(folder)), PATH: process.env.PATH, HOME: process.env.HOME, PANJIKA_RATE_LIMIT_PER_MINUTE: "100000", PANJIKA_RECONCILE_AT: "off" };
  const server = spawn(process.env.PANJIKA_BINARY, ["dev", "--data", data, "--port", "0"], { env, stdio: ["ignore", "pipe", "inherit"] });
  process.on("exit", () => server.kill());
  let printed = "";
  await new Promise((resolve, reject) => {
    server.on("exit", () => reject(new Error("panjika dev ended")));
    server.stdout.on("data", (text) => (printed += text).includes("Ctrl-C") && resolve());
  });
  const [url, token, password] = [/ready at (\S+)/, /PANJIKA_TOKEN=(\S+)/, /@demo.example +(\S+)/].map((pattern) => printed.match(pattern)[1]);
  const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium-headless-shell || command -v chromium || command -v chromium-browser"]).toString().trim();
  const browser = await chromium.launch({ executablePath });
  const link = await startLink(Number(new URL(url).port));

  const site = {
    url,
    folder,
    link,
    password,
    run: (...words) => execFileSync(process.env.PANJIKA_BINARY, [...words, "--data", data], { env }).toString(),

    async api(method, path, body, bearer = token) {
      const reply = await fetch(`${url}/api/v2/${path}`, { method, body: body && JSON.stringify(body), headers: { authorization: `Bearer ${bearer}` } });
      const said = await reply.text();
      assert.ok(reply.ok, `${path}: ${said}`);
      return said && JSON.parse(said);
    },

    /** Sends a CSV file through the API, and waits for its upload. */
    async upload(query, text, kind = "students") {
      const body = new FormData();
      body.set("file", new Blob([text]), "roster.csv");
      const reply = await fetch(`${url}/api/v2/${kind}/bulk-upload?${query}`, { method: "POST", body, headers: { authorization: `Bearer ${token}` } });
      return site.api("GET", `uploads/${(await reply.json()).id}?wait=60`);
    },

    /** A fresh browser profile. `page.faults` gathers script errors,  and policy violations. */
    async open(options = {}) {
      const context = await browser.newContext({ baseURL: link.url, ...options });
      context.setDefaultTimeout(60_000);
      const page = await context.newPage();
      page.faults = [];
      page.on("pageerror", (error) => page.faults.push(error.message));
      page.on("console", (message) => message.text().includes("Content Security Policy") && page.faults.push(message.text()));
      return page;
    },

    async signIn(who, options) {
      const page = await site.open(options);
      await page.goto("/sign-in");
      await submit(page, { email: who.includes("@") ? who : `${who}@demo.example`, password });
      assert.ok(!page.url().includes("sign-in"), await page.innerText("main"));
      return page;
    },

    closePages: () => Promise.all(browser.contexts().map((context) => context.close())),

    async stop() {
      await browser.close();
      link.close();
      server.kill();
      await once(server, "exit");
      rmSync(folder, { recursive: true });
      if (!process.env.PANJIKA_TEST_DATA) rmSync(data, { recursive: true });
    },
  };
  return site;
}

async function startLink(port) {
  const sockets = new Set();
  const link = {
    sent: 0,
    received: 0,
    /** The link drops once this many bytes have been sent. */
    dropsAt: Infinity,
    cut() {
      link.dropsAt = 0;
      sockets.forEach((socket) => socket.destroy());
    },
    close() {
      link.cut();
      proxy.close();
    },
  };
  const proxy = createServer((near) => {
    if (link.sent >= link.dropsAt) return near.destroy();
    const far = connect(port, "127.0.0.1");
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.add(from);
      from.on("error", () => to.destroy()).on("close", () => sockets.delete(from) && to.end());
    }
    near.on("data", (bytes) => ((link.sent += bytes.length) >= link.dropsAt ? link.cut() : far.write(bytes)));
    far.on("data", (bytes) => (link.received += bytes.length)).pipe(near);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  link.url = `http://127.0.0.1:${proxy.address().port}`;
  return link;
}

/** Clicks what has this name in the page's content, and waits for the page that follows. */
export async function press(page, name) {
  const main = page.locator("main");
  const target = main.getByRole("button", { name }).or(main.getByRole("link", { name })).first();
  await Promise.all([page.waitForEvent("load"), target.click()]);
}

/** Fills fields by their ids, and sends the form of the last one. */
export async function submit(page, fields) {
  let field;
  for (const [id, value] of Object.entries(fields)) {
    field = page.locator(`[id="${id}"]`);
    await ((await field.evaluate((element) => element.tagName)) === "SELECT" ? field.selectOption(value) : field.fill(value));
  }
  await Promise.all([page.waitForEvent("load"), field.locator("xpath=ancestor::form//button").first().click()]);
}

export const shows = (page, text) => page.locator("main").getByText(text).first().waitFor();

export const headline = (page) => page.locator(".headline dd").allInnerTexts();

export async function chooseFile(page, name, text) {
  await page.setInputFiles("#file", { name, mimeType: "text/csv", buffer: Buffer.from(text) });
  await page.locator("#send button").click();
}

/** A birth date that suits class 6, as day, month and year. */
export const born = (day) => [String(day).padStart(2, "0"), "04", String(new Date().getFullYear() - 11)];

/** What an authenticator app shows, `steps` half minutes from now. */
export function appCode(secret, steps) {
  const bits = [...secret].map((letter) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(letter).toString(2).padStart(5, "0")).join("");
  const counter = Buffer.alloc(8);
  counter.writeBigInt64BE(BigInt(Math.floor(Date.now() / 30_000) + steps));
  const mac = createHmac("sha1", Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2)))).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}
