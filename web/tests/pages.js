// What must hold for every page. With PANJIKA_SCREENSHOTS=FOLDER, each is also saved as a picture.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { createRequire } from "node:module";

import { furnishSecondUpload } from "./second-upload.js";
import { SCHOOL, born, chooseFile, press, shows, submit } from "./site.js";
import { untidy } from "./uploads.js";

const HTML = `<i id=planted>"Eve'</i>`;
const axe = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const folder = (name) => new URL(`../${name}/`, import.meta.url);

/** Puts HTML wherever a person's text is kept. Returns who visits which page, and whether that shows it. */
async function furnish(site) {
  const [code, birthday] = ["09250000004", born(21).reverse().join("-")];
  await site.api("POST", "schools", { udise_code: code, name: `School ${HTML}`, block: HTML, cluster: HTML });
  const { block_code, cluster_code } = await site.api("GET", `schools/${code}`);
  await site.api("POST", "blocks", { district_code: "0925", name: "Second Block" });
  const child = (school_udise_code, full_name, more) =>
    site.api("POST", "students", { full_name, father_name: "Mohan Sethi", date_of_birth: birthday, gender: "F", current_class: 6, school_udise_code, ...more });
  const { pen } = await child(SCHOOL, `Sethi ${HTML}`, { mother_name: HTML, aadhaar: "999900000016", mobile: "9876500130" });
  await child(code, `Sethi ${HTML}`, { mother_name: HTML });
  for (const name of ["முருகன் செல்வம்", "পূজা দাস", "عائشہ خان", "ਹਰਪ੍ਰੀਤ ਕੌਰ", "శ్రీనివాస్ రెడ్డి", "ലക്ഷ്മി നായർ"]) await child(code, name);
  const named = site.run("token", "--role", "school", "--scope", code, "--name", HTML).trim();
  await site.api("POST", `students/${pen}/transfers`, { to_school: code, date_of_birth: birthday }, named);
  await site.api("PATCH", `students/${pen}`, { section: HTML });
  await site.api("POST", `students/${pen}/erasure`, { reason: HTML });
  await site.api("POST", "accounts", { email: "planted.name@example.org", name: HTML, role: "data_entry", scope: `school:${code}` });
  const certification = `?year=2001-02&area=school:${code}`;
  await site.api("POST", `certifications${certification}`);
  await site.api("POST", `certifications/reopen${certification}`, { reason: HTML });
  await child(code, "Very Young", { date_of_birth: `${new Date().getFullYear() - 3}-01-01` });
  const run = JSON.parse(site.run("reconcile", "--state", "UP", "--json")).id;

  const teacher = { full_name: `Teacher ${HTML}`, date_of_birth: "1980-01-01", gender: "F", school_udise_code: SCHOOL, subjects: HTML, qualifications: HTML, class_teacher_of: 6, section: HTML };
  const { teacher_id } = await site.api("POST", "teachers", teacher);
  await site.api("POST", "meals", { school_udise_code: SCHOOL, date: new Date(Date.now() + 330 * 60_000).toISOString().slice(0, 10), meals_served: 1, menu: HTML });
  await site.api("POST", "scholarships/schemes", { code: "PLANTED", name: HTML, amount: "1", genders: "M" });
  const awards = await site.api("POST", "scholarships/runs", { scheme: "PLANTED", period: String(new Date().getFullYear() - 1), area: `school:${SCHOOL}` });

  const clerk = await site.signIn("school");
  const upload = async (name, file) => {
    await clerk.goto("/uploads/new");
    await chooseFile(clerk, name, file);
    await clerk.waitForURL(/uploads\/[0-9a-f-]{36}/);
    await clerk.locator("h1").getByText(/Check the columns|could not be loaded/).waitFor();
    return new URL(clerk.url()).pathname.replace("/columns", "");
  };
  const planted = untidy(HTML.replaceAll('"', ""), "Din");
  const [failed, waiting] = [await upload("scan.pdf", "%PDF-1.4\n"), await upload("Class 6 register.csv", untidy("Rao", "Date"))];
  const [asking, preview] = [await upload("asking.csv", planted), await upload("preview.csv", planted.replace("Din", "DOB"))];
  const codes = await upload("codes.csv", planted.replace("Din", "DOB").replaceAll("Girl", "Meye").replaceAll("Boy", HTML.replaceAll('"', "")));
  await site.api("PATCH", "states/KL/values", { set: [{ field: "gender", value: HTML, meaning: "F" }] });
  const done = await upload(`${HTML.replace("/", "")}.csv`, planted.replace("Din", "DOB"));
  await press(clerk, "See the preview");
  await press(clerk, "Confirm and save");
  await shows(clerk, "The upload is done");

  const student = `/students/${pen}`;
  const [request] = (await site.api("GET", `transfers?pen=${pen}`)).items;
  const second = await furnishSecondUpload(site, HTML.replaceAll('"', ""));
  return [
    [null, ["/sign-in", "/forgot", `/reset?token=${encodeURIComponent(HTML)}`]],
    ["school", ["/account", "/account/second-factor", "/uploads/new", failed, `${waiting}/columns`, preview, "/nowhere", `/schools/${SCHOOL}/admit`]],
    ["school", ["/", "/uploads", `${asking}/columns`, `${codes}/columns`, done, `${done}/fix`, "/transfers?status=requested", `/schools/${SCHOOL}/progression?class=6`], true],
    ["school", [student, `${student}/edit`, `${student}/transfer`, `${student}/privacy`, `/search?q=${encodeURIComponent(`Sethi ${HTML}`)}`], true],
    ["district", ["/figures/district/0925", `/figures/school/${code}`, "/schools", `/schools/${code}`, "/duplicates", "/erasures"], true],
    ["district", ["/blocks", "/districts/0925?do=add-block", `/blocks/${block_code}?do=split`, `/clusters/${cluster_code}?do=rename`, `/schools/${code}/area`], true],
    ["district", [`/blocks/${block_code}?do=merge`, `/figures/block/${block_code}`, "/figures/district/0925?of=blocks"], true],
    ["national", ["/districts/0925?do=split"], true],
    ["district", ["/accounts", `/audit?actor=${encodeURIComponent(HTML)}`, `/certification${certification}`], true],
    ["school", ["/services/teachers", `/teachers/${teacher_id}`, `/schools/${SCHOOL}/attendance?class=6&section=${encodeURIComponent(HTML)}`, "/services/meals", `${student}/checks`], true],
    ["school", [`/schools/${SCHOOL}/profile`, `/teachers/${teacher_id}/edit`, "/digilocker?code=1&state=1"]],
    ["district", ["/services/attendance", "/schools/nearby?latitude=23&longitude=79&radius_km=100"]],
    ["national", ["/services/schools", "/services/verifications"]],
    ["national", ["/values?state=KL", "/services/scholarships", `/scholarships/${awards.id}`], true],
    ["school", [`${student}/leaving`, `/transfers/${request.id}`], true],
    ["district", second.withNames, true],
    ["district", second.others],
    ["district", ["/checks", `/checks/${run}`]],
    ["national", ["/figures/national", "/figures/state/UP", "/status"]],
  ].flatMap(([who, paths, hasHtml]) => paths.map((path) => ({ who, path, hasHtml })));
}

/** Runs in the page. Each rule has one impact, so the lesser ones need not be run. */
async function seriousViolations() {
  const lesser = window.axe._audit.rules.filter(({ impact }) => /minor|moderate/.test(impact));
  const rules = Object.fromEntries(lesser.map(({ id }) => [id, { enabled: false }]));
  return (await window.axe.run({ rules, resultTypes: ["violations"] })).violations;
}

const workerStarts = (page) => page.waitForFunction(() => navigator.serviceWorker.controller);

/** A browser that is signed in as `who`, if anyone, and has finished loading. */
async function browserOf(site, who, options) {
  if (!who) return site.open(options);
  const page = await site.signIn(who, options);
  await workerStarts(page);
  return page;
}

async function forgetAllButCookies(page, origin) {
  await page.goto("about:blank");
  const session = await page.context().newCDPSession(page);
  await session.send("Storage.clearDataForOrigin", { origin, storageTypes: "service_workers,cache_storage" });
  await session.send("Network.clearBrowserCache");
  await session.detach();
}

let furnished;

export const checks = {
  async "every page shows HTML as text, passes axe, and fits a phone, in both languages"(site) {
    const [visits, browsers, faults] = [await (furnished ??= furnish(site)), {}, []];
    const templates = readdirSync(folder("templates")).filter((name) => readFileSync(new URL(name, folder("templates")), "utf8").includes("{% extends"));
    assert.equal(templates.length, 55, "a new page needs a visit here");
    const keys = new Set(readFileSync(new URL("en.ftl", folder("locales")), "utf8").match(/^[a-z]+(?=-)/gm));
    const rawKey = new RegExp(`(^|\\s)(${[...keys].join("|")})-[a-z_A-Z]*(\\s|$)`);
    for (const [number, { who, path, hasHtml }] of visits.entries()) {
      if (!browsers[who]) {
        browsers[who] = await browserOf(site, who);
        await browsers[who].addInitScript(axe);
      }
      const page = browsers[who];
      for (const language of ["en", "hi"]) {
        const fault = (what) => faults.push(`${path} in ${language}: ${what}`);
        const reply = await page.goto(`${path}${path.includes("?") ? "&" : "?"}lang=${language}`);
        if (reply.status() !== (path === "/nowhere" ? 404 : 200)) fault(reply.status());
        const text = await page.innerText("main");
        if ((await page.locator("#planted").count()) || (hasHtml && !text.includes("<i id=planted>"))) fault("HTML is not shown as text");
        if (rawKey.test(text)) fault(`${text.match(rawKey)[0]} has no words`);
        if (/&amp;(#|amp|lt|quot)/.test(await page.content())) fault("something is escaped twice");
        for (const width of [1200, 360]) {
          await page.setViewportSize({ width, height: 800 });
          if ((await page.evaluate(() => document.documentElement.scrollWidth)) > width) fault(`wider than ${width}`);
          if (process.env.PANJIKA_SCREENSHOTS) {
            await page.screenshot({ path: `${process.env.PANJIKA_SCREENSHOTS}/${language}-${width}-${String(number).padStart(2, "0")}.png`, fullPage: true });
          }
          if ((language === "en") !== (width === 1200)) continue;
          for (const { id, nodes } of await page.evaluate(seriousViolations)) fault(`${id} at ${nodes[0].target}`);
        }
      }
    }
    assert.deepEqual([...faults, ...Object.values(browsers).flatMap((page) => page.faults)], []);
    await browsers.national.evaluate(() => document.querySelector("main").append(document.createElement("input")));
    assert.deepEqual((await browsers.national.evaluate(seriousViolations)).map(({ id }) => id), ["label"], "axe misses a planted fault");
  },

  async "a first visit to any page transfers at most 60 KB"(site, context) {
    const [browsers, sizes] = [{}, []];
    for (const { who, path } of await (furnished ??= furnish(site))) {
      // Hindi is the larger.
      const page = (browsers[who] ??= await browserOf(site, who, { locale: "hi-IN" }));
      await forgetAllButCookies(page, site.link.url);
      // All that crosses the link counts: headers, and what the service worker stores.
      const before = site.link.received;
      await page.goto(path);
      if (who) await workerStarts(page);
      sizes.push([site.link.received - before, path]);
    }
    const [bytes, path] = sizes.sort(([one], [other]) => other - one)[0];
    context.diagnostic(`the largest is ${path}, with ${bytes} bytes`);
    assert.ok(bytes <= 60_000, `${path}: ${bytes}`);
    assert.ok(sizes.at(-1)[0] > 10_000, `${sizes.at(-1)} is too little for a first visit`);
  },

  async "a refused form says what is wrong in Hindi"(site) {
    const page = await site.signIn("school", { locale: "hi-IN" });
    await page.goto(`/schools/${SCHOOL}/admit`);
    await submit(page, { full_name: "रानी", date_of_birth: "2015-04-03", gender: "F", current_class: "6", aadhaar: "1234" });
    assert.match(await page.getByRole("alert").innerText(), /^[^a-z]*आधार संख्या मान्य नहीं है[^a-z]*$/);
  },
};
