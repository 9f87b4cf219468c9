import { type Alias, type Document, isAlias, isCollection, isNode, isPair, type Node } from 'yaml';

/** Aliases of aliases multiply, so a few lines could stand for gigabytes. */
const MAX_ADDED_CHARACTERS = 1_000_000;

const UNKNOWN = 'no anchor has the name of this alias. A value that starts with * needs quotes';
const CIRCULAR = 'this alias stands inside the value that it names';
const TOO_MUCH = 'the aliases up to here stand for more than a million characters';

interface Anchor {
  readonly node: Node;
  /** With its own aliases written out. It is known once the whole node has been passed. */
  characters?: number;
}

/**
 * Puts in the place of each alias the node that it names. The library would search the whole document for each one, and
 * would refuse an anchor that is used a hundred times.
 */
export function replaceAliases(document: Document, refuse: (alias: Alias, cause: string) => never): void {
  const anchors = new Map<string, Anchor>();
  let added = 0;

  const targetOf = (alias: Alias): Node => {
    const { node, characters } = anchors.get(alias.source) ?? refuse(alias, UNKNOWN);
    added += characters ?? refuse(alias, CIRCULAR);
    return added > MAX_ADDED_CHARACTERS ? refuse(alias, TOO_MUCH) : node;
  };
  const replaceWithin = (item: unknown): void => {
    if (isPair(item)) [item.key, item.value] = [replaced(item.key), replaced(item.value)];
    else if (isCollection(item)) item.items = item.items.map(replaced);
  };
  const replaced = (item: unknown): unknown => {
    if (isAlias(item)) return targetOf(item);
    if (isNode(item) && item.anchor) {
      const anchor: Anchor = { node: item };
      const [[start, end], addedBefore] = [item.range ?? [0, 0], added];
      anchors.set(item.anchor, anchor);
      replaceWithin(item);
      anchor.characters = end - start + added - addedBefore;
    } else {
      replaceWithin(item);
    }
    return item;
  };
  replaced(document.contents);
}
