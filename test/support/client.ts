export interface Reply {
  status: number;
  headers: Headers;
  text: string;
  body: any;
}

/** Talks to a Lagwatch over HTTP. */
export class Client {
  timeoutMs = 20_000;

  constructor(
    public url: string,
    public headers: Record<string, string> = {},
  ) {}

  async request(method: string, path: string, body?: unknown, headers: Record<string, string> = {}): Promise<Reply> {
    const isRaw = body === undefined || typeof body === 'string' || ArrayBuffer.isView(body);
    const response = await fetch(this.url + path, {
      method,
      body: isRaw ? (body as any) : JSON.stringify(body),
      headers: { ...(!isRaw && { 'content-type': 'application/json' }), ...this.headers, ...headers },
      signal: AbortSignal.timeout(this.timeoutMs),
    });
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, text, body: isJson && text ? JSON.parse(text) : text };
  }

  /** The body of a reply that must be 200. */
  async get(path: string): Promise<any> {
    const { status, body, text } = await this.request('GET', path);
    if (status !== 200) throw new Error(`GET ${path}: ${status} ${text}`);
    return body;
  }

  post(body: unknown, headers?: Record<string, string>): Promise<Reply> {
    return this.request('POST', '/v1/samples', body, headers);
  }

  async send(metric: string, values: number[], extra: object = {}): Promise<void> {
    const { status, text } = await this.post({ metric, values, ...extra });
    if (status !== 200) throw new Error(`POST /v1/samples: ${status} ${text}`);
  }

  async series(metric: string): Promise<any> {
    return (await this.get(`/v1/series?metric=${encodeURIComponent(metric)}`)).series[0];
  }

  async alerts(): Promise<any[]> {
    return (await this.get('/v1/alerts')).alerts;
  }

  async episodes(): Promise<any[]> {
    return (await this.get('/v1/alerts/history?limit=10000')).alerts;
  }

  async notifications(): Promise<any[]> {
    return (await this.get('/v1/notifications?limit=10000')).notifications;
  }
}
