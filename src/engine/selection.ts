import { titleOf } from "../store/run-record.ts";

/** Some steps, as `--force` and `--only` name them: by name, for all its items, or by name and label. */
export class Selection {
  readonly names: ReadonlySet<string>;

  constructor(names: readonly string[] = []) {
    this.names = new Set(names);
  }

  get isEmpty(): boolean {
    return this.names.size === 0;
  }

  has(name: string, label: string | undefined): boolean {
    return !this.isEmpty && (this.names.has(name) || this.names.has(titleOf(name, label)));
  }
}
