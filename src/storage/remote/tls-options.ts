import { readFileSync } from 'node:fs';
import type { ConnectionOptions, SecureVersion } from 'node:tls';
import type { TlsSettings } from '../../config/settings.js';
import { messageOf, UsageError } from '../../support/errors.js';
import { trustSystemCertificates } from './system-certificates.js';

const TLS_VERSIONS: Record<string, SecureVersion> = {
  VersionTLS10: 'TLSv1',
  VersionTLS11: 'TLSv1.1',
  VersionTLS12: 'TLSv1.2',
  VersionTLS13: 'TLSv1.3',
};

/** `section` is where the keys are written, for errors to name. Without `caPath`, the system's authorities count. */
export function tlsOptions(tls: TlsSettings, section: string): ConnectionOptions {
  trustSystemCertificates();
  const minVersion = TLS_VERSIONS[tls.minVersion || 'VersionTLS12'];
  if (!minVersion) {
    throw new UsageError(`${section}.tls_min_version must be one of ${Object.keys(TLS_VERSIONS).join(', ')}.`);
  }
  return {
    minVersion,
    ...(tls.caPath && { ca: readPem(`${section}.tls_ca_path`, tls.caPath) }),
    ...(tls.certPath && { cert: readPem(`${section}.tls_cert_path`, tls.certPath) }),
    ...(tls.keyPath && { key: readPem(`${section}.tls_key_path`, tls.keyPath) }),
    ...(tls.serverName && { servername: tls.serverName }),
    ...(tls.insecureSkipVerify && { rejectUnauthorized: false }),
    ...(tls.cipherSuites && { ciphers: tls.cipherSuites.split(',').map(openSslCipherName).join(':') }),
  };
}

function readPem(setting: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new UsageError(`${setting} cannot be read: ${messageOf(error)}`);
  }
}

/** Such as TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256 to ECDHE-RSA-AES128-GCM-SHA256. TLS 1.3's names are the same. */
function openSslCipherName(goName: string): string {
  const name = goName.trim();
  if (!name.includes('_WITH_')) return name;
  return name
    .replace(/^TLS_(RSA_WITH_)?|WITH_|CBC_/g, '')
    .replace('AES_', 'AES')
    .replace('POLY1305_SHA256', 'POLY1305')
    .replaceAll('_', '-');
}
