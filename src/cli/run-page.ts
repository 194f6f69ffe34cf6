import type { RunEvent } from "../engine/events.ts";
import { LivePage } from "../report/live.ts";
import type { Execution } from "../run/execution.ts";
import type { RunHeading } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import { isTerminal } from "./output.ts";
import type { RunFlags } from "./run.ts";
import { linger, openInBrowser, serveUntilInterrupted } from "./show-page.ts";
import type { View } from "./view.ts";

type Flags = Pick<RunFlags, "ui" | "open">;

/** What `--ui` and `--open` do around a run. A browser cannot read a private bucket, so its reports are served too. */
export class RunPage {
  readonly #page = new LivePage();
  readonly #flags: Flags;
  readonly #view: View;
  #url = "";

  private constructor(flags: Flags, view: View) {
    this.#flags = flags;
    this.#view = view;
  }

  static async start(flags: Flags, view: View): Promise<RunPage> {
    const started = new RunPage(flags, view);
    await started.#page.listen();
    return started;
  }

  readonly begin = (heading: RunHeading, store: Store): void => {
    this.#url = this.#page.begin(heading, store);
    if (this.#flags.ui) this.#view.say(`live page: ${this.#url}`);
    if (this.#flags.ui && this.#flags.open) void openInBrowser(this.#url);
  };

  hear(event: RunEvent): void {
    if (this.#flags.ui) this.#page.view?.hear(event);
  }

  async finish({ record, previews = {}, report }: Execution): Promise<void> {
    const { ui } = this.#flags;
    this.#page.view?.finish({ run: record, previews });
    if (record.interrupted || (!ui && !report)) return;
    if (!ui && report?.startsWith("file:")) return openInBrowser(report);
    if (!ui) await openInBrowser(this.#url);
    await (isTerminal || !ui ? serveUntilInterrupted(this.#page, this.#url) : linger(this.#page));
  }
}
