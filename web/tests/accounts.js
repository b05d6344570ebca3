import assert from "node:assert/strict";

import { appCode, press, shows, submit } from "./site.js";

export const checks = {
  async "a new viewer chooses a password, adds a second factor, and sees only figures"(site) {
    const admin = await site.signIn("district");
    await admin.goto("/accounts");
    await submit(admin, { name: "New Viewer", email: "viewer@example.org", role: "viewer" });
    const [page, link] = [await site.open(), new URL(await admin.innerText("#link"))];
    await page.goto(link.pathname + link.search);
    await submit(page, { new_password: "password1234" });
    await shows(page, "hard to guess");
    await submit(page, { new_password: site.password });
    await page.goto("/account");
    await submit(page, { email: "viewer@example.org", password: site.password });
    await press(page, "Set up an authenticator app");
    await submit(page, { password: site.password });
    const secret = await page.innerText("#secret");
    await submit(page, { code: appCode(secret, 9) });
    await submit(page, { code: appCode(secret, 0) });
    assert.equal(await page.locator(".codes li").count(), 10);
    await page.getByRole("button", { name: "Sign out" }).click();
    await shows(page, "You have signed out");

    await submit(page, { email: "viewer@example.org", password: site.password });
    await shows(page, "with the code from your authenticator app");
    await submit(page, { password: site.password, code: appCode(secret, 1) });
    assert.ok(page.url().endsWith("/figures/district/0925"));
    for (const [path, status] of [["/search?q=Lakshmi", 403], ["/figures/state/UP", 404], ["/download/students/export", 403]]) {
      assert.equal((await page.goto(path)).status(), status, path);
    }
    await admin.getByText("Active New Viewer").click();
    await press(admin, "Deactivate");
    await page.goto("/");
    assert.ok(page.url().endsWith("/sign-in"));
  },

  async "a post from elsewhere changes nothing, and no script can read a cookie"(site) {
    const [page, other] = [await site.signIn("school"), await site.signIn("school")];
    const form = { _call: "POST accounts", name: "Planted", email: "planted@example.org", role: "viewer", scope: "school:09251234567" };
    const token = (of) => of.locator("[name=_token]").first().inputValue();
    for (const forged of [form, { ...form, _token: await token(other) }]) {
      assert.equal((await page.request.post("/accounts", { form: forged })).status(), 403);
    }
    const file = { name: "a.csv", mimeType: "text/csv", buffer: Buffer.from("Name\nA") };
    assert.equal((await page.request.post("/uploads/new", { multipart: { file } })).status(), 403);
    assert.equal((await page.request.put(`/send/${"1".repeat(32)}?offset=0`, { data: "a", headers: { "x-sender": "name=other" } })).status(), 403);
    assert.equal((await page.request.post("/sign-out")).status(), 403);
    assert.equal((await page.request.post("/accounts", { form: { ...form, _token: await token(page) } })).status(), 200);

    const cookies = await page.context().cookies();
    assert.ok(cookies.length === 2 && cookies.every((cookie) => cookie.httpOnly && cookie.sameSite === "Lax"));
    for (const [next, reached] of [["//other.example", "/"], ["/search?q={access_token}", "/search?q="]]) {
      await other.goto(`/sign-in?next=${next}`);
      await submit(other, { email: "school@demo.example", password: site.password });
      assert.equal(other.url(), site.link.url + reached);
    }
  },
};
