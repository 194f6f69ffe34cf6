import { execFileSync } from "node:child_process";
import { expect, onTestFinished, test } from "vitest";
import { CLI, IMPORTS, Project, until } from "../support/project.ts";

/** Runs the CLI on a real terminal, in a tmux server of the test's own. */
function terminal(project) {
  const tmux = (...args) => execFileSync("tmux", ["-u", "-S", project.path("tmux"), ...args], { encoding: "utf8" });
  const script = `trap : INT; "$0" "$1" run --jobs 2; echo "status $?"; read`;
  tmux("new-session", "-d", "-x", "100", "-y", "30", "-c", project.root, "bash", "-c", script, process.execPath, CLI);
  onTestFinished(() => void tmux("kill-server"));
  const screen = () => tmux("capture-pane", "-p", "-J").replace(/ +$/gm, "").trimEnd();
  return {
    screen,
    shows: (pattern) => until(() => pattern.test(screen()), `${pattern}`),
    press: (key) => tmux("send-keys", key),
  };
}

test("a terminal shows a bar for each group, what is running and the time left, and then only the outcome", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      const gate = (n) => (n < 4 ? "/" : import.meta.dirname + "/go");
      const items = all([0, 1, 2, 3, 4, 5, 6, 7]).each((n) => command("work", { run: sh\`sleep 1; until test -e \${gate(n)}; do sleep 0.02; done; echo \${n}\` }));
      export const sum = step("sum", { inputs: { items }, run: ({ items }) => (console.log("from a step"), items.length) });`,
  });
  const { screen, shows } = terminal(project);
  await shows(
    /sum {2}░{24} 0\/1\nwork █{12}░{12} 4\/8\n {2}▸ work\[4\] .*\n {2}▸ work\[5\] .*\n4 of 9 steps, 2 running, about \d+s left/,
  );
  project.write({ go: "" });
  await shows(/status 0/);
  expect(screen()).toMatch(
    /^run {2}work\[0\] \(first run\)\nrun {2}sum \(first run\)\nfrom a step\nresults: .*\nreport: .*\nok: 9 ran, 0 cached .*\nstatus 0$/,
  );
});

test.each([
  ["a command", 'command("stuck", { run: ["sleep", "600"] })', /interrupted: .*\nstatus 130/],
  ["a function that never yields", 'step("stuck", { run() { for (;;); } })', /status 137/],
])("Ctrl-C stops %s", async (_, step, ending) => {
  const { screen, shows, press } = terminal(new Project({ "pipeline.ts": `${IMPORTS}export const it = ${step};` }));
  await shows(/run {2}stuck/);
  await new Promise((resolve) => setTimeout(resolve, 300));
  press("C-c");
  await shows(/status \d+/);
  expect(screen()).toMatch(ending);
});
