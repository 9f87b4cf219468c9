/** A field as a checkpoint describes it: its name, and how many numbers it has. */
export type FieldShape = readonly [name: string, length: number];

export interface Field {
  readonly name: string;
  /** Where its first number lies, counted from the first of all these fields. */
  readonly offset: number;
  readonly length: number;
  /** What each of its numbers is in a new row, and in a row from a checkpoint that did not have the field yet. */
  readonly initial: number;
}

/**
 * The named numbers that one part of the monitor keeps in each row. A checkpoint stores the names, so a field may be
 * added or moved at any time. Its name and its length must then stay as they are.
 */
export class Fields {
  /** How many numbers the fields have together. */
  size = 0;
  readonly all: Field[] = [];
  /** The names of fields that an earlier version stored, and that are no longer needed. A restart passes over them. */
  readonly retired: string[] = [];
  private knownDescription: string | undefined;

  /** @returns the offset of the new field. */
  add(name: string, { length = 1, initial = 0 } = {}): number {
    if (this.find(name)) throw new Error(`the field ${name} is declared twice`);
    const offset = this.size;
    this.all.push({ name, offset, length, initial });
    this.size += length;
    this.knownDescription = undefined;
    return offset;
  }

  /**
   * Adds a group of fields that is declared elsewhere, under names such as `prefix.count`. @returns the group's offset.
   */
  include(prefix: string, group: Fields): number {
    const offset = this.size;
    for (const field of group.all) this.add(`${prefix}.${field.name}`, field);
    return offset;
  }

  /** A copy, to which further fields can be added without moving these. */
  extend(): Fields {
    const copy = new Fields();
    for (const field of this.all) copy.add(field.name, field);
    return copy;
  }

  find(name: string): Field | undefined {
    return this.all.find((field) => field.name === name);
  }

  /** Gives every field its initial value. */
  reset(state: Float64Array, at: number): void {
    for (const { offset, length, initial } of this.all) state.fill(initial, at + offset, at + offset + length);
  }

  /** Sets the fields that `values` names, each of which is a single number. */
  assign(state: Float64Array, at: number, values: Readonly<Record<string, number>>): void {
    for (const [name, value] of Object.entries(values)) {
      const field = this.find(name);
      if (!field) throw new Error(`there is no field ${name}`);
      state[at + field.offset] = value;
    }
  }

  /** The `FieldShape` of each field, as JSON. Every checkpoint asks for it, so it is kept once it has been made. */
  get description(): string {
    return (this.knownDescription ??= JSON.stringify(this.all.map(({ name, length }) => [name, length])));
  }
}
