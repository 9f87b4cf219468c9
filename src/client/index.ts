export type { Labels, RequestDetails } from './buffer.js';
export { type Client, type ClientOptions, type ClientStats, createClient } from './client.js';
export { callTimer } from './details/call-timer.js';
export { fastifyPlugin, type HttpOptions, middleware, type Middleware } from './middleware.js';
