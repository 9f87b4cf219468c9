import { readFileSync } from 'node:fs';

/** Reference outputs of NumPy, SciPy and pandas, and two tap sets published from MATLAB. */
export const vectors = JSON.parse(readFileSync(new URL('../fixtures/filter-vectors.json', import.meta.url), 'utf8'));
