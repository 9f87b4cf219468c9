const PAGE_BITS = 17;
/** A full page is 1 MiB. Sizes and offsets are counted in words of 8 bytes. */
const PAGE_WORDS = 2 ** PAGE_BITS;
const MAX_PAGES = 2 ** (32 - PAGE_BITS);
/** Some four times the longest window of an average. Only a damaged record asks for more. */
const MAX_BLOCK_WORDS = 2 ** 22;
const FIRST_PAGE_WORDS = 256;
const MAX_SPARE_PAGES = 16;

/** An address is a page's number and an offset in it, in 32 bits. No block has the address 0. */
export const pageOf = (address: number): number => address >>> PAGE_BITS;
export const offsetOf = (address: number): number => address & (PAGE_WORDS - 1);

/** All the blocks of one size. */
interface Slab {
  readonly blockWords: number;
  readonly pagesWithRoom: Page[];
  nextPageWords: number;
}

interface Page {
  readonly number: number;
  readonly slab: Slab;
  readonly capacity: number;
  used: number;
  /** Where the part of the page begins that has never been used. */
  freshAt: number;
  /** The offset of a freed block, whose first word holds the offset of the next one; -1 ends the list. */
  freeAt: number;
}

const NO_FLOATS = new Float64Array(0);
const NO_INTS = new Int32Array(0);
const NO_BYTES = Buffer.alloc(0);

/**
 * Hands out blocks of memory from typed arrays, where the garbage collector has nothing to trace. Blocks of like size
 * share pages, and a page that has emptied is given up.
 */
export class Slabs {
  /** Three views of each page, by its number. */
  readonly floats: Float64Array[] = [NO_FLOATS];
  readonly ints: Int32Array[] = [NO_INTS];
  readonly bytes: Buffer[] = [NO_BYTES];
  private readonly pages: Page[] = [];
  private readonly slabs: (Slab | undefined)[] = [];
  private readonly freeNumbers: number[] = [];
  private readonly spare: ArrayBufferLike[] = [];

  /** @returns the address of a block of zeros that has at least this size. */
  allocate(words: number): number {
    if (!(words >= 0 && words <= MAX_BLOCK_WORDS)) throw new RangeError(`no block can have ${words} words`);
    const slab = this.slabFor(words);
    const page = slab.pagesWithRoom.at(-1) ?? this.addPage(slab);
    const floats = this.floats[page.number];
    let offset = page.freeAt;
    if (offset >= 0) page.freeAt = floats[offset];
    else page.freshAt = (offset = page.freshAt) + slab.blockWords;
    if (++page.used === page.capacity) slab.pagesWithRoom.pop();
    for (let i = 0; i < slab.blockWords; i++) floats[offset + i] = 0;
    return page.number * PAGE_WORDS + offset;
  }

  /** Moves a block into a larger one. The address 0 stands for an empty block. */
  grow(address: number, words: number): number {
    const larger = this.allocate(words);
    if (address === 0) return larger;
    const start = 2 * offsetOf(address);
    const content = this.ints[pageOf(address)].subarray(start, start + 2 * this.sizeOf(address));
    this.ints[pageOf(larger)].set(content, 2 * offsetOf(larger));
    this.free(address);
    return larger;
  }

  free(address: number): void {
    if (address === 0) return;
    const page = this.pages[pageOf(address)];
    const { pagesWithRoom } = page.slab;
    this.floats[page.number][offsetOf(address)] = page.freeAt;
    page.freeAt = offsetOf(address);
    if (page.used-- === page.capacity) pagesWithRoom.push(page);
    if (page.used === 0 && pagesWithRoom.length > 1) this.removePage(page);
  }

  sizeOf(address: number): number {
    return address === 0 ? 0 : this.pages[pageOf(address)].slab.blockWords;
  }

  /** Sizes go up in steps of 2 words to 64, and from there in eight steps to each doubling. */
  private slabFor(words: number): Slab {
    const shift = words <= 64 ? 1 : 28 - Math.clz32(words - 1);
    const steps = ((words - 1) >> shift) + 1;
    const index = shift === 1 ? steps : 8 * shift + steps;
    return (this.slabs[index] ??= { blockWords: steps << shift, pagesWithRoom: [], nextPageWords: FIRST_PAGE_WORDS });
  }

  /** A slab's first pages are small, so that a few blocks take little memory. */
  private addPage(slab: Slab): Page {
    const words = Math.max(slab.nextPageWords, slab.blockWords);
    slab.nextPageWords = Math.min(PAGE_WORDS, 2 * words);
    const number = this.freeNumbers.pop() ?? this.floats.length;
    if (number >= MAX_PAGES) throw new RangeError('the series of one partition take more than 32 GiB');
    const memory = (words === PAGE_WORDS ? this.spare.pop() : undefined) ?? new ArrayBuffer(8 * words);
    this.floats[number] = new Float64Array(memory);
    this.ints[number] = new Int32Array(memory);
    this.bytes[number] = Buffer.from(memory);
    const page = { number, slab, capacity: Math.floor(words / slab.blockWords), used: 0, freshAt: 0, freeAt: -1 };
    slab.pagesWithRoom.push((this.pages[number] = page));
    return page;
  }

  private removePage(page: Page): void {
    const { number, slab } = page;
    const floats = this.floats[number];
    slab.pagesWithRoom.splice(slab.pagesWithRoom.lastIndexOf(page), 1);
    if (floats.length === PAGE_WORDS && this.spare.length < MAX_SPARE_PAGES) this.spare.push(floats.buffer);
    this.floats[number] = NO_FLOATS;
    this.ints[number] = NO_INTS;
    this.bytes[number] = NO_BYTES;
    this.freeNumbers.push(number);
  }
}

/** A list of places in slabs that are about to be needed. */
export class ReadAhead {
  private readonly addresses: Int32Array;
  private count = 0;

  constructor(
    private readonly slabs: Slabs,
    capacity: number,
  ) {
    this.addresses = new Int32Array(capacity);
  }

  /** @param word within the block. */
  add(block: number, word: number): void {
    if (this.count < this.addresses.length) this.addresses[this.count++] = block + word;
  }

  /** Reads them all, and empties the list. @returns something of what was read. */
  read(): number {
    const { addresses, count } = this;
    const { ints } = this.slabs;
    let seen = 0;
    for (let i = 0; i < count; i++) seen ^= ints[pageOf(addresses[i])][2 * offsetOf(addresses[i])];
    this.count = 0;
    return seen;
  }
}

type Column = Uint8Array | Int32Array | Uint32Array | Float64Array;

/** The array itself if it has this length, or else a copy that is at least twice as long. */
export function withLength<Array extends Column>(array: Array, length: number): Array {
  if (length <= array.length) return array;
  const larger = new (array.constructor as new (length: number) => Array)(Math.max(length, 2 * array.length));
  larger.set(array);
  return larger;
}
