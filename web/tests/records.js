import assert from "node:assert/strict";

import { SCHOOL, born, headline, press, shows, submit } from "./site.js";

const birthday = born(20).reverse().join("-");

export const checks = {
  async "a child is admitted, edited, transferred, archived and restored"(site) {
    const page = await site.signIn("school");
    await press(page, "Admit a child");
    await submit(page, { full_name: "Ira Qureshi", date_of_birth: born(20).join("/"), gender: "F", current_class: "6", mobile: "123" });
    await shows(page, "Write the mobile number as 10 digits");
    assert.equal(await page.inputValue("#date_of_birth"), born(20).join("/"));
    await page.locator("summary", { hasText: "Special needs" }).click();
    await submit(page, { mobile: "9876500129", cwsn: "true" });
    const pen = page.url().match(/UP-[\w-]+/)[0];
    await press(page, "Edit details");
    await submit(page, { section: "B", roll_number: "07" });
    await shows(page, /Roll number:\s+07/);
    await shows(page, /Section:\s+B/);
    assert.deepEqual(Object.entries(await site.api("GET", `students/${pen}`)).filter(([name]) => /^(cwsn|mobile)$/.test(name)), [["mobile", "9876500129"], ["cwsn", true]]);
    await page.getByText("Archive this record").click();
    await press(page, "Archive");
    await press(page, "Restore this record");
    await shows(page, "The record is restored");

    await site.api("POST", "schools", { udise_code: "32019999901", name: "Asking School" });
    const asking = site.run("token", "--role", "school", "--scope", "32019999901").trim();
    await site.api("POST", `students/${pen}/transfers`, { to_school: "32019999901", date_of_birth: birthday }, asking);
    await page.goto("/");
    await press(page, "Transfer requests");
    await press(page, `Approve ${pen}`);
    assert.equal((await site.api("GET", `students/${pen}`)).state_code, "KL");
    await submit(page, { pen: pen.toLowerCase(), date_of_birth: birthday });
    await press(page, `Withdraw ${pen}`);
    await shows(page, "The request is withdrawn");
  },

  async "a year is closed with a preview, undone, certified and reopened"(site) {
    const [page, code] = [await site.signIn("district"), "09259999902"];
    await site.api("POST", "schools", { udise_code: code, name: "Closing School" });
    await page.goto("/schools?reported=false");
    await shows(page, "Closing School");
    const child = (full_name) => site.api("POST", "students", { full_name, date_of_birth: birthday, gender: "M", school_udise_code: code, current_class: 6 });
    const [stays, goes] = [await child("Kabir Stays"), await child("Omar Goes")];
    const classes = () => Promise.all([stays, goes].map(async ({ pen }) => (await site.api("GET", `students/${pen}`)).current_class));
    await page.goto(`/schools/${code}/progression`);
    await submit(page, { class: "6" });
    await submit(page, { [`outcomes.${stays.pen}`]: "repeating" });
    assert.deepEqual([await headline(page), await classes()], [["1", "1", "0", "0"], [6, 6]]);
    await press(page, /^Close 20/);
    assert.deepEqual(await classes(), [6, 7]);
    await press(page, "Close the year");
    await press(page, "See who would go back");
    await press(page, "Put these children back");
    assert.deepEqual(await classes(), [6, 6]);

    await page.goto("/certification");
    await press(page, code);
    await press(page, /^Certify/);
    await submit(page, { reason: "A class was left out." });
    await shows(page, "Reopened");
  },

  async "two records are compared and merged"(site) {
    const twice = { full_name: "Nirmala Twice", father_name: "Harish Twice", mother_name: "Usha Twice", date_of_birth: birthday, gender: "F", current_class: 6 };
    await site.api("POST", "schools", { udise_code: "09259999903", name: "Second School" });
    const kept = await site.api("POST", "students", { ...twice, school_udise_code: SCHOOL });
    const dropped = await site.api("POST", "students", { ...twice, school_udise_code: "09259999903" });
    site.run("reconcile", "--state", "UP");
    const page = await site.signIn("district");
    await press(page, "Possible duplicates");
    await press(page, `keep ${kept.pen}`);
    assert.equal((await site.api("GET", `students/${dropped.pen}`)).pen, kept.pen);
  },
};
