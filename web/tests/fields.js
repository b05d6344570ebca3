import assert from "node:assert/strict";

import { SCHOOL, born, press, shows, submit } from "./site.js";

export const checks = {
  async "the census's fields are entered by group, and unlikely ones are warned of"(site) {
    const page = await site.signIn("school");
    const { pen } = await site.api("POST", "students", { full_name: "Meher Kaul", date_of_birth: born(21).reverse().join("-"), gender: "F", school_udise_code: SCHOOL, current_class: 6 });
    await page.goto(`/students/${pen}/edit`);
    for (const group of ["Health", "Studies and activities", "Benefits"]) await page.locator("summary", { hasText: group }).click();
    await page.getByRole("checkbox", { name: "Free bicycle" }).check();
    await submit(page, { address: "7 Mall Road, Kanpur", stream: "arts", height_cm: "13" });
    await shows(page, "Write the height in centimetres");
    await submit(page, { height_cm: "131.5" });
    await shows(page, "Streams start in class 11");
    await shows(page, "Free bicycle");
    const { address, benefits, height_cm } = await site.api("GET", `students/${pen}`);
    assert.deepEqual([address, benefits, height_cm], ["7 Mall Road, Kanpur", ["bicycle"], 131.5]);
  },

  async "a state adds a field, a school fills it in, and retiring it keeps the value"(site) {
    const [state, school] = [await site.signIn("state"), await site.signIn("school")];
    await state.goto("/fields");
    await press(state, "Add a field for the state");
    await submit(state, { label: "Health check", type: "choice" });
    await shows(state, "A list needs from 2 to 100 different values");
    await submit(state, { type: "date" });
    await shows(state, "up_health_check");

    const { pen } = await site.api("POST", "students", { full_name: "Zoya Mirza", date_of_birth: born(22).reverse().join("-"), gender: "F", school_udise_code: SCHOOL, current_class: 6 });
    await school.goto(`/students/${pen}/edit`);
    await submit(school, { up_health_check: "3/4/2026" });
    await shows(school, /Health check:\s+03\/04\/2026/);
    await press(state, "Health check");
    await press(state, "Retire this field");
    await school.goto(`/students/${pen}/edit`);
    assert.equal(await school.locator("#up_health_check").count(), 0);
    await submit(school, { section: "C" });
    assert.equal((await site.api("GET", `students/${pen}`)).up_health_check, "2026-04-03");
  },
};
