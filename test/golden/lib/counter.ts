export enum Unit {
  Words,
  Letters,
}

abstract class Base {
  constructor(protected readonly pattern: RegExp) {}
}

export class Counter extends Base {
  #calls = 0;
  static readonly NONE: readonly string[] = [];

  get calls(): number {
    return this.#calls;
  }

  count(text: string, unit: Unit = Unit.Letters): number {
    this.#calls++;
    return unit === Unit.Words ? (text.match(this.pattern) ?? Counter.NONE).length : `${text}`.length;
  }
}
