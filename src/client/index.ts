export type { Labels } from './buffer.js';
export { type Client, type ClientOptions, type ClientStats, createClient } from './client.js';
export { fastifyPlugin, type HttpOptions, middleware, type Middleware } from './middleware.js';
