const LABEL = /([a-zA-Z_]\w*)="((?:[^"\\\n]|\\[\\"n])*)",?/y;

/** A strict reader of Prometheus' text format. It throws on a bad line, a duplicate, or a family in two pieces. */
export function parseExposition(text: string): { name: string; labels: Record<string, string>; value: number }[] {
  const seen = new Set<string>();
  const once = (what: string) => {
    if (seen.has(what)) throw new Error(`twice: ${what}`);
    seen.add(what);
  };
  let family = '';
  return text.split('\n').flatMap((line) => {
    if (line.startsWith('# TYPE ')) once((family = line.split(' ')[2]) + ' family');
    if (line === '' || line.startsWith('#')) return [];
    const [, name, inside = '', value] = /^([a-zA-Z_:][\w:]*)(?:\{(.*)\})? (\S+)$/s.exec(line) ?? [];
    if (!name?.startsWith(family) || (Number.isNaN(Number(value)) && !/^nan$/i.test(value)))
      throw new Error(`bad line: ${line}`);
    const labels: Record<string, string> = Object.create(null);
    for (LABEL.lastIndex = 0; LABEL.lastIndex < inside.length;) {
      const match = LABEL.exec(inside);
      if (!match || match[1] in labels || match[1].startsWith('__')) throw new Error(`bad labels: ${line}`);
      labels[match[1]] = match[2].replace(/\\(.)/g, (_, letter) => (letter === 'n' ? '\n' : letter));
    }
    once(
      name +
        JSON.stringify(
          Object.entries(labels)
            .filter(([, text]) => text !== '')
            .sort(),
        ),
    );
    return [{ name, labels: { ...labels }, value: Number(value) }];
  });
}
