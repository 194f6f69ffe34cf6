import { chromium } from "playwright-core";

/** Debian's Chromium, kept from the network. */
export function startBrowser() {
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args: [...args, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
}

/** Opens a report, and notes in `faults` each error and each request for anything else. */
export async function openReport(browser, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on(
    "request",
    (request) =>
      request.isNavigationRequest() || /^(data|blob):|\/events$/.test(request.url()) || faults.push(request.url()),
  );
  await page.goto(url);
  await page
    .waitForSelector("body[data-ready]", { timeout: 20_000 })
    .catch((error) => Promise.reject(new Error(faults.join("\n") || error.message)));
  return { page, faults };
}
