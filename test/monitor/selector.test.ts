import fc from 'fast-check';
import { matchesGlob } from '../../src/codec/selector.js';

test('a glob matches what the same regular expression matches', () => {
  const text = (...letters: string[]) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });
  fc.assert(
    fc.property(text('a', 'b', '*'), text('a', 'b', '/'), (glob, name) => {
      expect(matchesGlob(glob, name)).toBe(new RegExp(`^${glob.replaceAll('*', '.*')}$`).test(name));
    }),
    { numRuns: 2000 },
  );
});
