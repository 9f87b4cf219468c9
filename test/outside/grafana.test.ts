import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { tempDir } from '../support/cleanup.js';
import { ROOT, serve } from '../support/process.js';
import { certificate, httpReceiver } from '../support/receivers.js';
import { site } from '../support/site.js';
import { until } from '../support/waiting.js';
import { startPrometheus } from './prometheus.js';

const read = (path: string) => parse(readFileSync(join(ROOT, path), 'utf8'));
const dashboard = read('config/grafana/dashboards/lagwatch.json');
const variables: any[] = dashboard.templating.list;

/** What Grafana puts in place of each variable when the dashboard is first opened. */
function interpolate(expression: string): string {
  return expression.replace(/\$(\w+)/g, (_, name) => {
    if (name === '__rate_interval') return '1m';
    const { current, allValue } = variables.find((variable) => variable.name === name);
    return current.value === '$__all' ? allValue : current.value;
  });
}

test('every query of the Grafana dashboard gets the right data from Prometheus', async () => {
  const [pems, ca] = [await certificate(), join(tempDir(), 'ca.pem')];
  writeFileSync(ca, pems.cert);
  const { url } = await site((_, response) => response.end(), pems);
  const server = await serve({
    rules: [
      { name: 'slow', metric: 'checkout', signal: 'last', above: 100 },
      { name: 'failing', metric: 'search', objective: { target: '99%' } },
    ],
    probes: [{ name: 'shop', url, ca, every: '1s' }],
    channels: { ops: (await httpReceiver()).channel },
  });
  const query = await startPrometheus(server.url);
  const ask = async () => {
    const answers: Record<string, Record<string, number>> = {};
    for (const { title, targets } of dashboard.panels) {
      answers[title] = {};
      for (const { expr, legendFormat = '{{metric}}' } of targets) {
        for (const { labels, value } of await query(interpolate(expr)))
          answers[title][legendFormat.replace(/{{(\w+)}}/g, (_: string, name: string) => labels[name] ?? '')] = value;
      }
    }
    return answers;
  };
  await until(async () => expect((await ask())['Alerts firing']).toEqual({ '': 0 }));

  const positive = { asymmetricMatch: (value: number) => value > 0 };
  const latencies = (digits: number) => ({
    checkout: expect.closeTo(0.2, digits),
    search: expect.closeTo(0.04, digits),
    shop: positive,
  });
  await until(async () => {
    await server.send('checkout', Array(20).fill(200), { labels: { host: 'web-1' } });
    await server.send('search', Array(20).fill(40));
    await server.post({ metric: 'search', value: -1 });
    expect(await ask()).toEqual({
      'Alerts firing': { '': 1 },
      Series: { '': 3 },
      'Notifications waiting': { '': 0 },
      'Nodes that cannot store samples': { '': 0 },
      'Average ($average), slowest series of each metric': latencies(6),
      'p95, slowest series of each metric': latencies(2),
      'Firing now': { checkout: 1 },
      'Ten slowest series ($average)': latencies(6),
      'Mean of all samples of each metric': latencies(2),
      'Alerts firing, by rule': { slow: 1 },
      'Samples a second': { accepted: positive, 'rejected: invalid': positive },
      'Notification attempts a minute': { 'ops sent': positive, 'ops retried': 0, 'ops failed': 0 },
      'Error budget left': { 'search failing': 1 },
      'Burn rate over an hour': { 'search failing': 0 },
      'Probes that are up': { shop: 1 },
      'Phases of the probes': expect.objectContaining({ 'shop tls': positive, 'shop wait': positive }),
      'Days until a certificate expires': { shop: expect.closeTo(365, -1) },
    });
  });

  const choices: Record<string, string[]> = {};
  for (const variable of variables.filter(({ type }) => type === 'query')) {
    const [, selector, label] = /^label_values\((\w+), (\w+)\)$/.exec(variable.query)!;
    choices[variable.name] = (await query(`count by (${label}) (${selector})`))
      .map(({ labels }) => labels[label])
      .sort();
  }
  expect(choices).toEqual({ metric: ['checkout', 'search', 'shop'], average: ['ewma', 'mean', 'moving'] });
});

test('the compose file gives Grafana the dashboard, and its own Prometheus as the data source', () => {
  const { grafana, prometheus } = read('docker-compose.yml').services;
  const onHost = (path: string) => {
    const mounts: string[][] = grafana.volumes.map((volume: string) => volume.split(':'));
    const [source, target] = mounts.find(([, target]) => path.startsWith(target))!;
    return path.replace(target, source);
  };
  const [provider] = read(onHost('/etc/grafana/provisioning/dashboards/lagwatch.yml')).providers;
  expect(read(onHost(`${provider.options.path}/lagwatch.json`))).toEqual(dashboard);
  expect(read(onHost(grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH))).toEqual(dashboard);
  expect(read(onHost('/etc/grafana/provisioning/datasources/prometheus.yml')).datasources).toMatchObject([
    {
      type: 'prometheus',
      url: `http://prometheus:${prometheus.ports[0].split(':').at(-1)}`,
      jsonData: { timeInterval: read('config/compose/prometheus.yml').scrape_configs[0].scrape_interval },
    },
  ]);
});
