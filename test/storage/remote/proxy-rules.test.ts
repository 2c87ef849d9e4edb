import { expect, test } from 'vitest';
import { isExempt, proxyIn, proxyVariableFor } from '../../../src/storage/remote/proxy-rules.js';

test.each([
  ['', 'store.test', false],
  ['', 'localhost', true],
  ['', '127.1.2.3', true],
  ['', '[::1]', true],
  ['*', 'store.test', true],
  ['store.test', 'store.test', true],
  ['other.test, STORE.test', 'traces.store.test', true],
  ['ore.test', 'store.test', false],
  ['.store.test', 'store.test', false],
  ['.store.test', 'traces.store.test', true],
  ['*.store.test', 'traces.store.test', true],
  ['store.test:443', 'store.test', true],
  ['store.test:9000', 'store.test', false],
  ['10.0.0.0/8', '10.1.2.3', true],
  ['10.0.0.0/8', '11.1.2.3', false],
  ['10.0.0.0/8', 'store.test', false],
  ['10.1.2.3:443', '10.1.2.3', true],
  ['2.3', '10.1.2.3', false],
  ['fd00::/8', 'fd12::1', true],
  ['[fd12::1]:443', 'fd12:0::1', true],
  ['10.0.0.0/99,,nonsense/8,:443', '10.1.2.3', false],
])('NO_PROXY=%j exempts %s on port 443: %s', (NO_PROXY, host, expected) => {
  expect(isExempt({ host, port: 443 }, { NO_PROXY })).toBe(expected);
});

test('each scheme has its own variable, and capitals win', () => {
  const env = { HTTPS_PROXY: 'a:1', https_proxy: 'b:1', HTTP_PROXY: '', http_proxy: 'c:1' };
  expect([proxyVariableFor('https', env), proxyVariableFor('http', env)]).toEqual(['HTTPS_PROXY', 'http_proxy']);
  expect(proxyVariableFor('https', { HTTP_PROXY: 'c:1' })).toBeUndefined();
  expect(proxyIn('HTTPS_PROXY', env).href).toBe('http://a:1/');
});

test('a proxy that cannot be used is refused without showing its password', () => {
  const use = () => proxyIn('HTTPS_PROXY', { HTTPS_PROXY: 'socks5://me:hunter2@proxy.test' });
  expect(use).toThrow(/^HTTPS_PROXY must be an HTTP or HTTPS proxy\. Write it as http:\/\/HOST:PORT\.$/);
});
