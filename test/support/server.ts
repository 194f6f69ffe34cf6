import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { connect } from "headrace/client";
import { CHECKOUT, IMPORTS, Project, until } from "./project.ts";

export const TOKEN = "a-token-for-tests";

/** In the pipeline, `note(name)` counts a run, and `gate(name)` waits for a file. */
export function jobProject(source, files = {}) {
  const prelude = `import * as fs from "node:fs"; import { job } from "headrace"; import { z } from "zod";
    const note = (name) => fs.appendFileSync(import.meta.dirname + "/notes", name + "\\n");
    const gate = async (name, signal) => {
      while (!fs.existsSync(import.meta.dirname + "/" + name) && !signal?.aborted) await new Promise((done) => setTimeout(done, 10));
    };\n`;
  const project = new Project({ "pipeline.ts": IMPORTS + prelude + source, notes: "", ...files });
  project.link("node_modules/zod", `${CHECKOUT}/node_modules/zod`);
  return project;
}

export const notesOf = (project) => project.read("notes").split("\n").slice(0, -1);

export async function startServer(project, args = [], { port = 0, env = { HEADRACE_TOKEN: TOKEN } } = {}) {
  const server = project.start(["serve", "--port", String(port), ...args], { env });
  await until(() => server.output.stdout.includes("\n") || server.child.exitCode !== null);
  if (server.child.exitCode !== null) throw new Error(server.output.stderr);
  const { url, token = TOKEN } = JSON.parse(server.output.stdout);
  return {
    ...server,
    url,
    token,
    port: Number(new URL(url).port),
    client: connect(url, { token }),
    log: () =>
      server.output.stderr
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    /** The path goes as it is written, and any header can be set. */
    async ask(path, body, headers = {}) {
      const method = body === undefined ? "GET" : "POST";
      const sent = request(url, { path, method, headers: { authorization: `Bearer ${token}`, ...headers } });
      const [answer] = await once(sent.end(typeof body === "object" ? JSON.stringify(body) : body), "response");
      const said = await text(answer);
      const isJson = answer.headers["content-type"] === "application/json";
      return { status: answer.statusCode, headers: answer.headers, body: isJson ? JSON.parse(said) : said };
    },
  };
}
