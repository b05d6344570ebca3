import assert from "node:assert/strict";

import { born, headline, press, shows, submit } from "./site.js";

const child = (site, school_udise_code, full_name, more) =>
  site.api("POST", "students", { full_name, date_of_birth: born(19).reverse().join("-"), gender: "F", current_class: 6, school_udise_code, ...more });

/** The pages about completeness, for a school whose name has `html` in it. Each shows it. */
export async function furnishCompleteness(site, code, html) {
  const { name } = await site.api("POST", "states/UP/fields", { kind: "students", label: `Club ${html}`, type: "choice", values: [html, "Chess"] });
  const grids = [name, "benefits", "enrollment_date"].map((field) => `/schools/${code}/grid?field=${field}&class=6`);
  return ["/completeness", `/schools/${code}/completeness`, `/schools/${code}/completeness/children`, `/fields/${name}/counts`, ...grids];
}

export const checks = {
  async "a class is filled in a grid, on a phone with no JavaScript"(site) {
    const code = "09250000003";
    await site.api("POST", "schools", { udise_code: code, name: "Grid School" });
    const [anu, bela, charu] = [
      await child(site, code, "Anu Grid", { mobile: "9876500131" }),
      await child(site, code, "Bela Menon", { height_cm: 140, benefits: ["uniforms", "textbooks"], languages: ["Hindi", "Urdu"], enrollment_date: "2021-07-05" }),
      await child(site, code, "Charu Yadav"),
    ];
    const stored = (field) => Promise.all([anu, bela, charu].map(async ({ pen }) => (await site.api("GET", `students/${pen}`))[field]));
    const page = await site.signIn("district", { javaScriptEnabled: false, viewport: { width: 360, height: 800 } });
    const cell = ({ pen }) => page.locator(`[id="cell-${pen}"]`);
    await press(page, "Completeness");
    await press(page, "Grid School");
    assert.deepEqual((await headline(page)).slice(0, 2), ["3", "0"]);
    await press(page, /^Height/);
    assert.deepEqual(await page.locator("tbody th a").allInnerTexts(), ["Anu Grid", "Charu Yadav"]);
    await page.goBack();
    await Promise.all([page.waitForEvent("load"), page.getByRole("row", { name: /^Height/ }).getByRole("link").last().click()]);

    // A bad cell and a colleague's edit are both named, and nothing typed is lost.
    await site.api("PATCH", `students/${bela.pen}`, { height_cm: 141 });
    await cell(anu).fill("13");
    await cell(bela).fill("142");
    await page.fill("#cell-all", "130");
    await press(page, "Save");
    await shows(page, "Nothing was saved");
    await shows(page, /Anu Grid: Write the height in centimetres/);
    await shows(page, /Bela Menon: Someone changed this value/);
    await shows(page, "Stored now: 141");
    assert.deepEqual([await cell(anu).inputValue(), await cell(bela).inputValue(), await page.inputValue("#cell-all")], ["13", "142", "130"]);
    if (process.env.PANJIKA_SCREENSHOTS) await page.screenshot({ path: `${process.env.PANJIKA_SCREENSHOTS}/grid-refused.png`, fullPage: true });

    await cell(anu).fill("131");
    await press(page, "See what would change");
    await shows(page, "Children whose value would change: 3");
    assert.deepEqual(await stored("height_cm"), [null, 141, null]);
    const [sent] = await Promise.all([page.waitForRequest((request) => request.method() === "POST"), press(page, "Save")]);
    await shows(page, "Children whose value was saved: 3.");
    assert.deepEqual(await stored("height_cm"), [131, 142, 130]);
    const again = await page.request.post(sent.url(), { data: sent.postData(), headers: { "content-type": "application/x-www-form-urlencoded" } });
    assert.match(await again.text(), /Nothing was changed\. Already stored: 3\./);

    // A control of any kind that is left alone sends nothing.
    for (const field of ["mobile", "benefits", "languages", "enrollment_date", "bpl", "last_year_class"]) {
      await submit(page, { field });
      await press(page, "Save");
      assert.equal(await page.locator("main > .note.good").innerText(), "Nothing was changed.", field);
    }
    await submit(page, { field: "enrollment_date" });
    await submit(page, { "cell-all": "31/6/2022" });
    await shows(page, /Same value for all who lack it: Write the date of admission/);
    await submit(page, { "cell-all": "1/7/2022" });
    assert.deepEqual(await stored("enrollment_date"), ["2022-07-01", "2021-07-05", "2022-07-01"]);
    await submit(page, { field: "stream" });
    await submit(page, { [`cell-${anu.pen}`]: "science" });
    await shows(page, "With a warning below: 1.");
    await shows(page, "Streams start in class 11");
  },

  async "a state's field is counted from the data dictionary"(site) {
    const code = "32019999904";
    await site.api("POST", "schools", { udise_code: code, name: "Counted School" });
    const { name } = await site.api("POST", "states/KL/fields", { kind: "students", label: "Can swim", type: "flag" });
    await child(site, code, "Nila Counted", { [name]: true });
    await child(site, code, "Oviya Thomas");
    const page = await site.signIn("national");
    await page.goto("/fields?state=KL");
    await press(page, "Count Can swim");
    await submit(page, { area: "state:KL" });
    await shows(page, "Give a district or a smaller area");
    await submit(page, { area: `school:${code}` });
    const rows = (await page.locator("tbody tr").allInnerTexts()).map((row) => row.replace(/\s+/g, " ").trim());
    assert.deepEqual(rows, ["Yes 1 50.0%", "No 0 0.0%", "Not recorded 1 50.0%", "Total 2 100.0%"]);
  },
};
