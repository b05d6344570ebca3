import { after, afterEach, test } from "node:test";

import * as accounts from "./accounts.js";
import * as fields from "./fields.js";
import * as completeness from "./completeness.js";
import * as pages from "./pages.js";
import * as records from "./records.js";
import * as secondUpload from "./second-upload.js";
import * as services from "./services.js";
import { startSite } from "./site.js";
import * as uploads from "./uploads.js";

const site = await startSite(services.outside);
after(site.stop);
afterEach(async () => {
  await site.closePages();
  site.link.dropsAt = Infinity;
});

for (const [name, check] of [uploads, secondUpload, records, fields, services, completeness, accounts, pages].flatMap((file) => Object.entries(file.checks))) {
  test(name, { timeout: 1_200_000 }, (context) => check(site, context));
}
