// A school's later uploads, mistakes included, on a phone with no JavaScript.

import assert from "node:assert/strict";

import { born, chooseFile, headline, press, shows, submit } from "./site.js";

const PHONE = { viewport: { width: 360, height: 740 }, javaScriptEnabled: false };
const inIndia = new Date(Date.now() + 330 * 60_000);
const start = inIndia.getUTCFullYear() - Number(inIndia.getUTCMonth() < 3);
const [LAST_YEAR, THIS_YEAR, NEXT_YEAR] = [-1, 0, 1].map((step) => `${start + step}-${String(start + step + 1).slice(2)}`);

const GIRLS = "Anjali Bhavna Chitra Deepika Esha Farida Gauri Hema Indira Jyoti Kavita Lalita Meena Nandini Pooja Radha Sunita Tara Uma Vidya Yamini Zarina Rekha Shobha".split(" ");
const FATHERS = "Ramesh Dinesh Mohan Gopal Harish Imran Jagdish Kishore Lokesh Manoj Naveen Omkar Prakash Rajiv Satish Tarun Umesh Vinod Yogesh Ashok Balram Chetan Deepak Girish".split(" ");

/** A class of 24 with no ids. */
const children = (surname) =>
  GIRLS.map((name, index) => ({ name: `${name} ${surname}`, father: `${FATHERS[index]} ${surname}`, birth: `${13 + (index % 12)}/${index < 12 ? "04" : "09"}/${born(1)[2]}`, section: "A" }));

/** A row that could be this child with two slips, or her sister. */
const doubtful = (child) => ({ ...child, birth: `28/11/${Number(born(1)[2]) - 1}` });

const csv = (rows, grade = 6) =>
  ["Student Name,Father's Name,Date of Birth,Gender,Class,Section", ...rows.map((row) => [row.name, row.father, row.birth, "F", grade, row.section].join(","))].join("\n");

const roster = async (site, school, query = "") => (await site.api("GET", `students?school=${school}${query}`)).items;
const uploadOf = (page) => page.url().match(/\/uploads\/[0-9a-f-]{36}/)[0];

async function openSchool(site, code, options = PHONE) {
  await site.api("POST", "schools", { udise_code: code, name: `School ${code}` });
  return site.signIn("district", options);
}

async function send(page, school, text, year = "") {
  await page.goto(`/uploads/new?school=${school}`);
  await page.selectOption("#year", year);
  await chooseFile(page, "roster.csv", text);
  await shows(page, "Check the columns");
}

async function preview(page, school, text, year) {
  await send(page, school, text, year);
  await press(page, "See the preview");
  await shows(page, "Nothing is saved yet");
}

async function confirm(page) {
  await press(page, "Confirm and save");
  await shows(page, "The upload is done");
}

/** Leaves uploads in each state that has a page, with `html` in the children's names. */
export async function furnishSecondUpload(site, html) {
  const [code, other] = ["09259999920", "09259999921"];
  await site.api("POST", "schools", { udise_code: other, name: `Other ${html}` });
  const page = await openSchool(site, code, {});
  const first = children(html);
  await preview(page, code, csv(first), LAST_YEAR);
  await confirm(page);
  const done = uploadOf(page);
  await send(page, code, csv(first, 7));
  const asking = uploadOf(page);

  const rows = [doubtful(first[0]), { ...first[1], birth: "31/04/2015" }, { ...first[2], birth: "31/06/2015" }, ...first.slice(3, 10).map((row) => ({ ...row, section: "B" }))];
  await preview(page, code, csv(rows), LAST_YEAR);
  const second = uploadOf(page);
  const id = second.split("/").at(-1);
  const sheet = (await site.api("GET", `uploads/${id}`)).sheets[0].name;
  await site.api("POST", `uploads/${id}/fixes`, { items: [{ sheet, row: 4, cells: { date_of_birth: first[2].birth } }] });

  const lines = csv(children("Dono").slice(0, 2)).split("\n");
  await preview(page, "", lines.map((line, index) => `${line},${["UDISE Code", code, other][index]}`).join("\n"));
  const many = uploadOf(page);

  await site.api("PATCH", `students/${(await roster(site, code)).at(-1).pen}`, { section: "C" });
  await page.goto(done);
  await press(page, "Undo this upload");
  await shows(page, "Nothing is undone yet");
  return {
    withNames: [second, `${second}/rows?field=section`, `${second}/fix`, `${second}/fix?state=fixed`, `${second}/absent`, `${many}/schools`, uploadOf(page), `/schools/${code}?year=${LAST_YEAR}`],
    others: [`${asking}/columns`],
  };
}

export const checks = {
  async "a row that is fixed wrongly and then rightly is one child, and the upload says what is left"(site) {
    const code = "09259999930";
    const page = await openSchool(site, code);
    const rows = children("Sudhar");
    await send(page, code, csv(rows.map((row, index) => (index < 22 ? { ...row, birth: row.birth.replace(/^\d+/, "31") } : row))));
    assert.ok(await page.locator("#column-0-C").evaluate((menu) => menu.validity.valueMissing), "the doubtful column must be chosen");
    await submit(page, { "column-0-C": "date_of_birth" });
    await confirm(page);
    await shows(page, "Refused rows still to fix: 22.");
    const upload = uploadOf(page);
    await press(page, "Fix the refused rows");
    // What Back brings up, where a browser keeps the old page.
    const earlier = await page.context().newPage();
    await earlier.goto(page.url());

    const right = Object.fromEntries(rows.slice(0, 20).map((row, index) => [`0-${index + 2}.date_of_birth`, row.birth]));
    await page.locator('[name="0-4"]').check();
    await submit(page, { ...right, "0-2.date_of_birth": born(1).join("/"), "0-3.date_of_birth": "32/13/2015" });
    await shows(page, "Rows fixed: 18. Set aside: 1. Still refused or unanswered: 3.");
    assert.equal(await page.inputValue('[id="0-3.date_of_birth"]'), "32/13/2015");
    assert.equal(await page.locator("fieldset").count(), 3);
    const anjali = async () => (await roster(site, code)).filter((child) => child.full_name === rows[0].name).map((child) => [child.pen, child.date_of_birth]);
    const [[pen]] = await anjali();

    await earlier.locator('[name="0-4"]').check();
    await submit(earlier, right);
    assert.deepEqual(await anjali(), [[pen, born(13).reverse().join("-")]]);

    await page.goto(`${upload}/fix?state=fixed`);
    await page.getByText("Change the row's cells").first().click();
    await submit(page, { "0-2.date_of_birth": "30/02/2015" });
    await shows(page, "the earlier one stands");
    assert.equal(await page.inputValue('[id="0-2.date_of_birth"]'), "30/02/2015");
    await submit(page, { "0-2.date_of_birth": born(14).join("/") });
    assert.deepEqual(await anjali(), [[pen, born(14).reverse().join("-")]]);

    await press(page, "Rows set aside");
    await press(page, "Take this row up again");
    await submit(page, { "0-4.date_of_birth": rows[2].birth, "0-22.date_of_birth": rows[20].birth, "0-23.date_of_birth": rows[21].birth });
    await shows(page, "The upload is done");
    assert.deepEqual([await headline(page), (await roster(site, code)).length], [["24", "0", "0", "0"], 24]);
  },

  async "a corrected roster shows its changes, its doubtful rows and who is missing, before anything is saved"(site) {
    const code = "09259999931";
    const page = await openSchool(site, code);
    const rows = children("Dobara");
    await site.upload(`school=${code}`, csv(rows));
    const again = rows.slice(0, 21).map((row, index) => (index < 2 ? doubtful(row) : index < 12 ? { ...row, section: "B" } : row));
    again[12].name = "Meena Kumari Dobara";
    await preview(page, code, csv(again));
    await shows(page, /from\s*Meena Dobara.*to\s*Meena Kumari Dobara/s);
    await shows(page, "A few children, as they will be stored");
    await press(page, "See all 10: Section");
    assert.equal(await page.locator("tbody tr").count(), 10);
    await press(page, "roster.csv");

    await press(page, "Say which they are");
    assert.match(await page.locator(".differs").first().innerText(), /Date of birth/);
    await page.getByLabel(/Same child: update Anjali/).check();
    await page.getByLabel("New child").nth(1).check();
    await press(page, "Save these rows");
    await shows(page, "Rows fixed: 2.");

    await press(page, "See who is missing");
    await press(page, "Keep them");
    await shows(page, "Nobody is ticked");
    await page.getByLabel("Zarina Dobara").check();
    await page.getByLabel("Rekha Dobara").check();
    await press(page, "Mark them as left");
    await shows(page, "Reason for leaving is missing");
    await submit(page, { leaving_reason: "migrated" });
    await shows(page, "marked as left when you confirm the upload: 2.");
    await page.getByLabel("All who are undecided").check();
    await press(page, "Keep them");
    await shows(page, "Children kept on the roster");
    assert.equal((await roster(site, code)).length, 24);

    await press(page, "Back to the preview");
    await shows(page, /To be marked as left\s*2|2\s*To be marked as left/);
    await press(page, "Change the columns");
    await shows(page, "Any change here reads the file afresh");
    await press(page, "See the preview");
    await confirm(page);
    assert.equal((await headline(page)).at(-1), "2");
    const names = (await roster(site, code)).map((child) => child.full_name.split(" ")[0]);
    assert.deepEqual(["Anjali", "Bhavna", "Zarina", "Rekha", "Shobha"].map((name) => names.filter((other) => other === name).length), [1, 2, 0, 0, 1]);
  },

  async "next year's file is asked about, turns the year, and is undone but for a later edit"(site) {
    const code = "09259999932";
    const page = await openSchool(site, code);
    const rows = children("Agla");
    await preview(page, code, csv(rows));
    await page.getByText("Change these").click();
    await submit(page, { year: LAST_YEAR });
    await shows(page, "Nothing is saved yet");
    assert.match(await page.innerText("#in-use"), new RegExp(LAST_YEAR));
    await confirm(page);

    await send(page, code, csv([...rows.slice(2), { name: "Wahida Nayi", father: "Yusuf Nayi", birth: born(2).join("/"), section: "A" }], 7));
    await shows(page, "Which year is this file for?");
    await page.getByLabel(THIS_YEAR).check();
    await press(page, "See the preview");
    await confirm(page);
    const upload = uploadOf(page);
    await press(page, "See who is missing");
    assert.equal(await page.inputValue("#left_on"), `31/03/${start}`);
    await page.getByLabel("All who are undecided").check();
    await submit(page, { leaving_reason: "dropped_out" });
    await shows(page, "Children marked as left: 2.");
    for (const [year, count, grade] of [[THIS_YEAR, 23, "7"], [LAST_YEAR, 24, "6"]]) {
      await page.goto(`/schools/${code}`);
      await submit(page, { year });
      assert.deepEqual(await page.locator('td[data-label="Class"]').allInnerTexts(), Array(count).fill(grade));
      assert.equal((await headline(page))[0], String(count));
      assert.match(await page.getByText("Download the roster").getAttribute("href"), new RegExp(`year=${year}`));
    }
    await press(page, "Chitra Agla");
    assert.equal(await page.getByRole("region", { name: "Enrolments" }).locator("tbody tr").count(), 2);
    await page.goto(`/schools/${code}`);
    await press(page, "Wahida Nayi");
    await press(page, "Edit details");
    await submit(page, { section: "C" });

    await page.goto(upload);
    await press(page, "Undo this upload");
    await shows(page, "Nothing is undone yet");
    assert.equal((await roster(site, code, `&year=${THIS_YEAR}`)).length, 23);
    await press(page, "Confirm the undo");
    await shows(page, "The upload is undone in part");
    assert.match(await page.getByRole("region", { name: "Rows" }).innerText(), /Wahida Nayi/);
    assert.deepEqual((await roster(site, code)).map((child) => child.current_class).sort(), [...Array(24).fill(6), 7]);
    await page.goto(upload);
    await shows(page, "This upload was undone");
    await page.goto("/uploads");
    assert.match(await page.locator(`tr:has(a[href="${upload}"])`).innerText(), /Undone/);
  },

  async "a wrong file says so first, in Hindi too"(site) {
    const code = "09259999933";
    const page = await openSchool(site, code);
    await site.upload(`school=${code}`, csv(children("Apna")));
    const strangers = children("Paraya").map((row, index) => ({ ...row, name: `${FATHERS.at(-1 - index)}i Paraya`, birth: row.birth.replace(/\/0\d\//, "/12/") }));
    await preview(page, code, csv(strangers));
    assert.match(await page.locator("main h2").first().innerText(), /wrong file/);
    await shows(page, "Confirm and save anyway");
    await page.goto(`${uploadOf(page)}?lang=hi`);
    assert.doesNotMatch(await page.innerText("#mistakes"), /[a-z]{3}/);
  },

  async "a doubtful teacher is held beside the one who is registered"(site) {
    const code = "09259999934";
    const page = await openSchool(site, code);
    await site.api("POST", "teachers", { full_name: "Savitri Devi Phule", date_of_birth: "1980-05-17", gender: "F", school_udise_code: code });
    await page.goto(`/uploads/new?kind=teachers&school=${code}`);
    await chooseFile(page, "teachers.csv", "Teacher Name,Date of Birth,Gender\nSavitri Devi Phule,23/11/1982,F");
    await shows(page, "Check the columns");
    await press(page, "See the preview");
    await confirm(page);
    await press(page, "Say which they are");
    await page.getByLabel("Same teacher").check();
    await press(page, "Save these rows");
    assert.deepEqual((await site.api("GET", `teachers?area=school:${code}`)).items.map((teacher) => teacher.date_of_birth), ["1982-11-23"]);
  },

  async "a school that has closed and certified its year admits a child, who leaves and does not"(site) {
    const code = "09259999935";
    const page = await openSchool(site, code);
    const rows = children("Band").slice(0, 3);
    await site.upload(`school=${code}&year=${LAST_YEAR}`, csv(rows, 5));
    await page.goto(`/schools/${code}/progression`);
    assert.equal(await page.inputValue("#year"), LAST_YEAR);
    for (const year of [LAST_YEAR, THIS_YEAR]) await site.api("POST", `schools/${code}/progression?year=${year}`, { default: "promoted" });
    await site.api("POST", `certifications?year=${THIS_YEAR}&area=school:${code}`);

    await page.goto(`/schools/${code}/admit`);
    assert.equal(await page.inputValue("#academic_year"), NEXT_YEAR);
    const { name, father, birth } = doubtful(rows[0]);
    await submit(page, { full_name: name, father_name: father, date_of_birth: birth, gender: "F", current_class: "7" });
    await shows(page, "Is this child already registered?");
    await page.getByLabel("New child").check();
    await press(page, "Admit a child");
    await shows(page, "The child is registered");
    assert.equal((await roster(site, code, `&year=${NEXT_YEAR}`)).length, 4);
  },

  async "a leaving is recorded, corrected and taken back, and a transfer is approved with its date"(site) {
    const [code, other] = ["09259999936", "09259999937"];
    const page = await openSchool(site, code);
    await site.api("POST", "schools", { udise_code: other, name: "Receiving School" });
    await site.upload(`school=${code}&year=${LAST_YEAR}`, csv(children("Chhod").slice(0, 1)));
    const [{ pen, date_of_birth }] = await roster(site, code);
    const stored = async (...names) => {
      const child = await site.api("GET", `students/${pen}`);
      return names.map((name) => child[name]);
    };
    await page.goto(`/students/${pen}/edit`);
    assert.equal(await page.locator("#left_on").count(), 0);
    await page.goto(`/students/${pen}`);
    await press(page, "Record a leaving");
    await submit(page, { left_on: `10/01/${start}`, leaving_reason: "migrated" });
    await press(page, "Correct the leaving");
    await submit(page, { left_on: `11/02/${start}` });
    assert.deepEqual(await stored("status", "left_on", "leaving_reason"), ["left", `${start}-02-11`, "migrated"]);
    await press(page, "Correct the leaving");
    await press(page, "Take the leaving back");
    assert.deepEqual(await stored("status", "left_on"), ["active", null]);

    const asking = site.run("token", "--role", "school", "--scope", other).trim();
    const { id } = await site.api("POST", `students/${pen}/transfers`, { to_school: other, date_of_birth }, asking);
    await page.goto(`/transfers/${id}`);
    await submit(page, { date: `01/04/${start}` });
    assert.deepEqual(await stored("school_udise_code", "academic_year", "current_class"), [other, THIS_YEAR, 7]);
  },
};
