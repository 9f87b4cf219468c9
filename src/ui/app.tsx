import 'uplot/dist/uPlot.min.css';
import './theme.css';
import './base.css';
import './parts.css';
import './alerts/alerts.css';
import './overview/overview.css';
import './series/series.css';
import './series/trial.css';
import { render, type VNode } from 'preact';
import { LearningRules } from './alerts/learning.js';
import { AlertsPage } from './alerts/page.js';
import { type Access, get, type Status, token } from './api.js';
import { Banners } from './banners.js';
import { useLoad, useRoute, useTheme } from './hooks.js';
import { OverviewPage } from './overview/page.js';
import { Session } from './parts.js';
import { SeriesPage } from './series/page.js';
import { TokenForm } from './token-form.js';

async function connect(): Promise<{ access: Access; status?: Status; hadToken: boolean }> {
  const hadToken = token.get() !== null;
  const access = await get<Access>('v1/access');
  return { access, hadToken, status: access.scopes.includes('read') ? await get<Status>('v1/status') : undefined };
}

function App(): VNode {
  const [page, id = ''] = useRoute();
  const [theme, toggleTheme] = useTheme();
  const { data, error, refresh } = useLoad('connection', connect);
  const { access, status, hadToken = false } = data ?? {};
  const signOut = (): void => {
    token.forget();
    refresh();
  };
  return (
    <>
      <header>
        <a class="brand" href="#/" aria-label="Lagwatch">
          <img src="icon.svg" alt="" width="24" height="24" />
          <span>Lagwatch</span>
        </a>
        <nav>
          <a href="#/" aria-current={page === '' ? 'page' : undefined}>
            Overview
          </a>
          <a href="#/alerts" aria-current={page === 'alerts' ? 'page' : undefined}>
            Alerts
          </a>
          <a href="docs">API</a>
        </nav>
        {status && access?.tokenRequired && (
          <button type="button" class="quiet" onClick={signOut}>
            Sign out
          </button>
        )}
        <button
          type="button"
          class="quiet"
          onClick={toggleTheme}
          aria-label={`${theme === 'dark' ? 'Light' : 'Dark'} theme`}
        >
          {theme === 'dark' ? 'Light' : 'Dark'}
        </button>
      </header>
      <main>
        {error && (
          <p class="banner" role="alert">
            <strong>{error.message}</strong> What you see may be out of date; this page keeps trying.
          </p>
        )}
        {access && !status && <TokenForm wasRefused={hadToken} onGiven={refresh} />}
        {access && status && (
          <Session.Provider value={{ nowMs: Date.parse(status.now), theme, access }}>
            <Banners status={status} />
            {page !== 'series' && <LearningRules />}
            {page === 'series' ? (
              <SeriesPage key={id} id={encodeURIComponent(id)} />
            ) : page === 'alerts' ? (
              <AlertsPage />
            ) : (
              <OverviewPage />
            )}
          </Session.Provider>
        )}
      </main>
    </>
  );
}

render(<App />, document.getElementById('app') ?? document.body);
