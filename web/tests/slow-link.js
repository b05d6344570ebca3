// A benchmark: how long a state's dashboard takes on a 2G link, with nothing cached.

import { startSite } from "./site.js";

const site = await startSite();
const storageState = await (await site.signIn("state")).context().storageState();
await site.closePages();
const seconds = [];
for (let round = 0; round < 5; round++) {
  const page = await site.open({ storageState, locale: "hi-IN" });
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("Network.enable");
  await devtools.send("Network.emulateNetworkConditions", { offline: false, latency: 500, downloadThroughput: 12_500, uploadThroughput: 12_500 });
  await page.goto("/figures/state/UP");
  await page.waitForFunction(() => performance.getEntriesByName("first-contentful-paint").length);
  // Styled, painted, and with the last row of its table parsed.
  const times = () => [performance.getEntriesByName("first-contentful-paint")[0].startTime, performance.getEntriesByType("navigation")[0].domInteractive];
  seconds.push(Math.max(...(await page.evaluate(times))) / 1000);
  await page.context().close();
}
await site.stop();
const slowest = Math.max(...seconds);
console.log(`| A state's dashboard at 100 kbit/s and 500 ms, nothing cached | readable in **${slowest.toFixed(1)} s** | | within 5 s${slowest <= 5 ? "" : ": **missed**"} |`);
process.exitCode = slowest <= 5 ? 0 : 1;
