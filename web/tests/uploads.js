import assert from "node:assert/strict";

import { born, chooseFile, headline, press, shows, submit } from "./site.js";

/** Its column of birth dates has a heading that says nothing, and its third row has no such day. */
export const untidy = (surname, heading) =>
  [
    `Student Name,Father's Name,${heading},Sex,Std,Mobile,Remarks`,
    `Lakshmi ${surname},Raman ${surname},${born(13).join("/")},Girl,VI,9876500127,Monitor`,
    `अर्जुन ${surname},मोहन,${born(14).join("/")},Boy,VI,,`,
    `Zoya ${surname},Imran ${surname},${born(31).join("/")},Girl,VI,9876500128,`,
    `Tenzin ${surname},Dorje ${surname},${born(15).join("/")},Boy,VI,12345,`,
  ].join("\n");

const number = (text) => Number(text.replaceAll(",", ""));

async function mapAndConfirm(page) {
  await shows(page, "Check the columns");
  assert.match(await page.locator(".columns li").first().innerText(), /^C .*13\/04.*Needs your answer/s);
  await submit(page, { "column-0-C": "date_of_birth" });
  await shows(page, "Nothing is saved yet");
  assert.deepEqual(await headline(page), ["3", "0", "0", "1"]);
  await press(page, "Confirm and save");
  await shows(page, "The upload is done");
}

export const checks = {
  async "a clerk corrects a mapping, fixes a row and finds the child, while the state's dashboard follows"(site) {
    const state = await site.signIn("state");
    const before = number((await headline(state))[0]);
    await state.getByText("Show as a table").first().click();

    const clerk = await site.signIn("school");
    await press(clerk, "Upload a roster");
    await chooseFile(clerk, "class 6.csv", untidy("Vaidya", "Tarikh"));
    await mapAndConfirm(clerk);
    assert.deepEqual((await clerk.locator(".cause .tag").allInnerTexts()).sort(), ["1 refused", "1 warned"]);
    const [workbook] = await Promise.all([clerk.waitForEvent("download"), clerk.getByText("Download every row").click()]);
    assert.match(workbook.suggestedFilename(), /^result-.*xlsx$/);
    await press(clerk, "Fix the refused rows");
    await submit(clerk, { "0-4.date_of_birth": born(30).join("/") });
    await shows(clerk, "Rows fixed: 1.");
    assert.deepEqual(await headline(clerk), ["4", "0", "0", "0"]);

    await state.bringToFront();
    await state.locator(".headline dd").getByText((before + 4).toLocaleString("en-IN"), { exact: true }).waitFor();
    assert.ok(await state.locator(".chart table").first().isVisible(), "what was open stays open");

    await clerk.locator("header input[name=q]").fill("ज़ोया Vaidya");
    await Promise.all([clerk.waitForEvent("load"), clerk.keyboard.press("Enter")]);
    await press(clerk, "Zoya Vaidya");
    await shows(clerk, "9876500128");
    assert.deepEqual([...clerk.faults, ...state.faults], []);
  },

  async "a state explains one code, a clerk the others, and a skipped table is shown"(site) {
    const state = await site.signIn("state");
    await state.goto("/uploads");
    await press(state, "The state's words and codes");
    await submit(state, { value: "Mahadalit", meaning: "category:SC" });
    await shows(state, "Mahadalit");

    const page = await site.signIn("district");
    const { udise_code } = await site.api("POST", "schools", { udise_code: "09259999941", name: "Coded School" });
    await page.goto(`/uploads/new?school=${udise_code}`);
    const row = (name, day, cells) => `${name},${born(day).join("/")},6,${cells}`;
    const rows = [row("Mitali Roy", 13, "Meye,Mahadalit"), row("Tapan Roy", 14, "Chhele,SC"), `,,,,,${row("Rina Roy", 15, "F")}`];
    await chooseFile(page, "coded.csv", ["Name,DOB,Class,Sex,Category,,,,", ...rows].join("\n"));
    await shows(page, "What do these words and codes mean?");
    await shows(page, "Set by the state");
    await submit(page, { "value-gender-1": "M", "value-gender-2": "F" });
    await shows(page, "Part of this file is not read");
    await press(page, "Confirm and save");
    await shows(page, "The upload is done");
    const { items } = await site.api("GET", `students?school=${udise_code}&sort=full_name`);
    assert.deepEqual(items.map(({ gender, category }) => `${gender} ${category}`), ["F SC", "M SC"]);

    await Promise.all([state.waitForEvent("load"), state.getByRole("button", { name: "Remove Mahadalit" }).click()]);
    await shows(state, "The state has set none.");
    assert.deepEqual([...page.faults, ...state.faults], []);
  },

  async "signing in, an upload, search and a dashboard work with no JavaScript"(site) {
    const page = await site.signIn("district", { javaScriptEnabled: false });
    const { udise_code } = await site.api("POST", "schools", { udise_code: "09259999940", name: "Plain School" });
    await page.goto(`/uploads/new?school=${udise_code}`);
    await chooseFile(page, "plain.csv", untidy("Bhonsle", "Dinank"));
    await mapAndConfirm(page);
    await page.goto("/search");
    await submit(page, { q: "Laxmi Bhonsle" });
    await shows(page, "Lakshmi Bhonsle");
    await page.goto("/figures/district/0925");
    assert.ok((await page.locator(".chart rect").count()) > 10);
  },

  async "a file chosen offline waits, goes on after a dropped link, and leaves with the person"(site) {
    const [page, link] = [await site.signIn("school"), site.link];
    await page.waitForFunction(() => navigator.serviceWorker.controller);
    const padding = Array.from({ length: 12 }, (_, column) => `note ${column} `.repeat(25)).join(",");
    const name = (row) => `Offline ${String(row).replace(/\d/g, (digit) => ["ka", "ri", "mo", "te", "su", "na", "lo", "pi", "gu", "de"][digit])}`;
    const rows = Array.from({ length: 400 }, (_, row) => `${name(row)},${born(13 + (row % 15)).join("/")},F,6,${70000 + row},${padding}`);
    const file = `Name,DOB,Gender,Class,Admission No${",Remarks".repeat(12)}\n${rows.join("\n")}`;

    link.cut();
    await page.context().setOffline(true);
    await page.goto("/uploads/new");
    await shows(page, "You are offline");
    await chooseFile(page, "offline.csv", file);
    await shows(page, "Waiting in this browser. It will go");
    await page.reload();
    await shows(page, "Waiting in this browser. It will go");

    const start = link.sent;
    link.dropsAt = start + 0.6 * file.length;
    await page.context().setOffline(false);
    while (link.dropsAt) await page.waitForTimeout(100);
    await shows(page, "Waiting in this browser. It will go");
    const resumed = link.sent;
    link.dropsAt = Infinity;
    await press(page, "Sent. Check its columns");
    assert.ok(link.sent - resumed < 0.75 * file.length, `${link.sent - resumed} of ${file.length} bytes were sent after the drop`);
    await press(page, "See the preview");
    await press(page, "Confirm and save");
    await shows(page, "The upload is done");
    assert.deepEqual(await headline(page), ["400", "0", "0", "0"]);

    await page.goto("/uploads/new");
    link.cut();
    await chooseFile(page, "left behind.csv", file);
    await shows(page, "Waiting in this browser. It will go");
    page.once("dialog", (dialog) => {
      link.dropsAt = Infinity;
      dialog.accept();
    });
    await page.getByRole("button", { name: "Sign out" }).click();
    await shows(page, "You have signed out");
    assert.deepEqual(await page.evaluate(async () => [await queuedJobs(), await caches.keys(), localStorage.length]), [[], [], 0]);
    assert.deepEqual(page.faults, []);
  },
};
