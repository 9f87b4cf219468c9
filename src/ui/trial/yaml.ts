import { type Trial, trialConfig, type TrialSubject } from './trial.js';

/** Plain where YAML reads it back as the same text, and else quoted. `$${` keeps a label from being a variable. */
function inline(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(', ')}]`;
  if (typeof value === 'object' && value !== null) {
    return `{ ${Object.entries(value)
      .map(([key, item]) => `${inline(key)}: ${inline(item)}`)
      .join(', ')} }`;
  }
  if (typeof value !== 'string') return String(value);
  const isPlain = /^(?:[a-z/][\w/.-]*|[\d.]+(?:[a-z]{1,2}|%))$/i.test(value) && !/^(?:true|false|null)$/i.test(value);
  return isPlain ? value : JSON.stringify(value.replace(/\$\{\w+(?::-[^}]*)?\}/g, '$$$&'));
}

export function trialYaml(trial: Trial, subject: TrialSubject): string {
  const { averages, rule } = trialConfig(trial, subject);
  return [
    ...Object.entries(averages ?? {}).flatMap(([name, spec]) => ['averages:', `  ${name}: ${inline(spec)}`]),
    'rules:',
    ...Object.entries(rule).map(([key, value], i) => `${i === 0 ? '  - ' : '    '}${key}: ${inline(value)}`),
  ].join('\n');
}
