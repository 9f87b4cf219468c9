import { type Alias, type Document, isAlias, isCollection, isNode, isPair, type Node } from 'yaml';

/** A value of any length may appear this often. */
const FREE_COPIES = 100;
/** For all further copies together. Aliases of aliases multiply, so a few lines could stand for gigabytes. */
const MAX_FURTHER_CHARACTERS = 1_000_000;

const UNKNOWN = 'no anchor has the name of this alias. A value that starts with * needs quotes';
const CIRCULAR = 'this alias stands inside the value that it names';
const TOO_MUCH = 'the aliases up to here repeat values over 100 times, and that for more than a million characters';

/** What a node comes to with its aliases written out. */
interface Extent {
  /** Those that the aliases add. */
  readonly characters: number;
  /** How often the most repeated value in it has appeared. */
  readonly copies: number;
}

interface Anchor {
  readonly node: Node;
  appearances: number;
  /** It is known once the whole node has been passed. */
  extent?: Extent;
}

const NO_ALIASES: Extent = { characters: 0, copies: 1 };

/**
 * Puts in the place of each alias the node that it names. The library would search the whole document for each one, and
 * would refuse an anchor that is used a hundred times.
 */
export function replaceAliases(document: Document, refuse: (alias: Alias, cause: string) => never): void {
  const anchors = new Map<string, Anchor>();
  let furtherCharacters = 0;

  const follow = (alias: Alias): [Node, Extent] => {
    const anchor = anchors.get(alias.source) ?? refuse(alias, UNKNOWN);
    const within = anchor.extent ?? refuse(alias, CIRCULAR);
    const [start, end] = anchor.node.range ?? [0, 0];
    const extent = { characters: end - start + within.characters, copies: ++anchor.appearances * within.copies };
    if (extent.copies > FREE_COPIES) furtherCharacters += extent.characters;
    return furtherCharacters > MAX_FURTHER_CHARACTERS ? refuse(alias, TOO_MUCH) : [anchor.node, extent];
  };
  const replaceWithin = (item: unknown): Extent => {
    let { characters, copies } = NO_ALIASES;
    const replaced = (child: unknown): unknown => {
      const [node, extent] = isAlias(child) ? follow(child) : [child, pass(child)];
      [characters, copies] = [characters + extent.characters, Math.max(copies, extent.copies)];
      return node;
    };
    if (isPair(item)) [item.key, item.value] = [replaced(item.key), replaced(item.value)];
    else if (isCollection(item)) item.items = item.items.map(replaced);
    return { characters, copies };
  };
  const pass = (item: unknown): Extent => {
    if (!isNode(item) || !item.anchor) return replaceWithin(item);
    const anchor: Anchor = { node: item, appearances: 1 };
    anchors.set(item.anchor, anchor);
    return (anchor.extent = replaceWithin(item));
  };
  if (isAlias(document.contents)) follow(document.contents);
  else pass(document.contents);
}
