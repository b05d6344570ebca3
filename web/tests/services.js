import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";

import { born, chooseFile, headline, press, shows, submit } from "./site.js";

const birthday = born(20).reverse().join("-");

/** Registers a school with two children, and signs its district in. */
async function school(site, number) {
  const code = `0925999991${number}`;
  await site.api("POST", "schools", { udise_code: code, name: `Service School ${number}` });
  const child = (full_name, category) => site.api("POST", "students", { full_name, category, date_of_birth: birthday, gender: "F", school_udise_code: code, current_class: 6 });
  const pens = [(await child("Ira Das", "SC")).pen, (await child("Tara Das", "GEN")).pen];
  return { code, pens, page: await site.signIn("district") };
}

/** A signing certificate of our own, and a stand-in for DigiLocker that consents at once. Returns the settings for them. */
export async function outside(folder) {
  execFileSync("openssl", "req -x509 -newkey rsa:2048 -nodes -keyout signer.key -subj /CN=test -days 2 -out signer.cer".split(" "), { cwd: folder, stdio: "ignore" });
  const locker = createServer((request, reply) => {
    const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
    if (pathname.endsWith("/authorize")) return reply.writeHead(302, { location: `${searchParams.get("redirect_uri")}?code=1&state=${searchParams.get("state")}` }).end();
    if (pathname.includes("/xml/")) return reply.end(`<Certificate><IssuedTo><Person name="Ira Das" swd="Bimal Das" swdIndicator="D" motherName="Rina Das"/></IssuedTo></Certificate>`);
    const item = (name, mime) => ({ name, mime, doctype: "BTCER", uri: "1", issuer: "Test Council" });
    reply.end(JSON.stringify({ access_token: "token", items: [item("Birth Certificate", "application/xml"), item("Scan", "application/pdf")] }));
  });
  await once(locker.listen(0, "127.0.0.1").unref(), "listening");
  return {
    PANJIKA_AADHAAR_CERTIFICATES: join(folder, "signer.cer"),
    PANJIKA_DIGILOCKER_URL: `http://127.0.0.1:${locker.address().port}`,
    PANJIKA_DIGILOCKER_CLIENT_ID: "panjika",
    PANJIKA_DIGILOCKER_CLIENT_SECRET: "hush",
  };
}

export const checks = {
  async "a school's facilities are entered, and it is found by its gap, name and place"(site) {
    const { code, page } = await school(site, 1);
    await page.goto(`/schools/${code}/profile`);
    await submit(page, { management: "aided", electricity: "false", classrooms: "3", latitude: "12.5" });
    await shows(page, "Longitude");
    await submit(page, { longitude: "80.1" });
    assert.deepEqual([await page.inputValue("#electricity"), await page.inputValue("#classrooms")], ["false", "3"]);
    await press(page, "Schools near a place");
    await shows(page, "Service School 1");
    await page.goto("/services/schools");
    await press(page, "Electricity");
    await submit(page, { q: "serv sch" });
    assert.deepEqual(await page.locator("tbody .code").allInnerTexts(), [code]);
    const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("GeoJSON").click()]);
    assert.deepEqual(JSON.parse(readFileSync(await download.path(), "utf8")).features.map(({ id }) => id), [code]);
  },

  async "teachers are uploaded, edited, verified and counted"(site) {
    const { code, page } = await school(site, 2);
    await page.goto(`/services/teachers?area=school:${code}`);
    await press(page, "Upload: Teachers");
    await chooseFile(page, "staff.csv", "Teacher Name,DOB,Gender,Qualification\nUma D'Costa,21/03/1984,F,Master's in Arts\n");
    await shows(page, "Check the columns");
    await press(page, "See the preview");
    await press(page, "Confirm and save");
    await shows(page, "The upload is done");
    await page.goto(`/services/teachers?area=school:${code}`);
    await press(page, "Uma D'Costa");
    await press(page, /^Verify/);
    await press(page, "Edit details");
    await submit(page, { class_teacher_of: "6", joined_on: "01/07/2010" });
    await shows(page, "Tara Das");
    await shows(page, "district@demo.example");
    await press(page, "Teachers");
    assert.deepEqual(await headline(page), ["1", "2.0", "1", "0"]);
  },

  async "a class is marked and corrected, and its meals are checked against it"(site) {
    const { code, pens, page } = await school(site, 3);
    await page.goto(`/services/attendance?area=school:${code}`);
    await press(page, "Mark a class");
    await submit(page, { class: "6" });
    await submit(page, { [`marks.${pens[0]}`]: "leave" });
    assert.equal(await page.inputValue(`[id="marks.${pens[0]}"]`), "leave");
    await submit(page, { [`marks.${pens[0]}`]: "absent" });
    await press(page, "Service School 3");
    assert.deepEqual(await headline(page), ["50.0%", "1", "1", "0"]);
    await press(page, "Meals");
    await submit(page, { meals_served: "2" });
    await shows(page, "More than were present");
    await submit(page, { meals_served: "1" });
    assert.deepEqual(await headline(page), ["1", "1", "100.0%"]);
  },

  async "a scholarship is set up, previewed, approved by another and exported"(site) {
    const [{ code, pens, page }, state] = [await school(site, 4), await site.signIn("state")];
    await state.goto("/services/scholarships");
    await state.getByText("Add or replace a scheme").click();
    await submit(state, { code: "books", name: "Book grant", amount: "250.50", categories: "sc, st" });
    await page.goto(`/services/scholarships?area=school:${code}`);
    await submit(page, { scheme: "BOOKS" });
    await shows(page, "Of another category");
    await shows(page, "until a second person");
    await state.goto(page.url());
    await press(state, "Approve");
    assert.deepEqual(await headline(state), ["1", "₹250.50", "1", "0", "0"]);
    const [download] = await Promise.all([state.waitForEvent("download"), state.getByText("Download the payment file").click()]);
    assert.match(readFileSync(await download.path(), "utf8"), new RegExp(`-A1,${pens[0]},Ira Das,.*,250.50`));
  },

  async "a card is checked, and a birth certificate's details are taken in"(site) {
    const { pens } = await school(site, 5);
    // DigiLocker sends the guardian back to the site's own address, which is not the link's.
    const page = await site.signIn("district", { baseURL: site.url });
    const card = Buffer.from(`0\xff12342026\xffIra Das\xff${born(20).join("-")}\xffF\xff`, "latin1");
    const signature = execFileSync("openssl", ["dgst", "-sha256", "-sign", join(site.folder, "signer.key")], { input: card });
    await page.goto(`/students/${pens[0]}`);
    await press(page, "Aadhaar and DigiLocker");
    await submit(page, { qr: BigInt(`0x${gzipSync(Buffer.concat([card, signature])).toString("hex")}`).toString() });
    await shows(page, "Verified");
    await press(page, "Ask for consent");
    await press(page, "Go to DigiLocker");
    await press(page, "Fetch the documents");
    await shows(page, "Not read: Scan");
    await page.getByLabel(/Bimal Das/).check();
    await press(page, "Save");
    const { father_name, mother_name } = await site.api("GET", `students/${pens[0]}`);
    assert.deepEqual([father_name, mother_name], ["Bimal Das", null]);
  },
};
