// Go, and so Tempo, trusts the machine's certificate authorities. Node trusts only a list that is built into it.

import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';
import { messageOf } from '../../support/errors.js';
import { logger } from '../../support/logger.js';

/** Where the Linux distributions keep them. Of the bundles, the first that exists counts. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/pki/tls/cacert.pem',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const FOLDERS = ['/etc/ssl/certs', '/etc/pki/tls/certs'];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

let isInstalled = false;

/**
 * Adds the machine's authorities to Node's, for each connection of this thread that names none of its own. The clients
 * that fetch credentials take no list of authorities, and Node 20 has no setting for it, so this wraps the function
 * that all of them come through.
 */
export function trustSystemCertificates(): void {
  if (isInstalled) return;
  isInstalled = true;
  const { createSecureContext } = tls;
  let added: string[] | undefined;
  tls.createSecureContext = (options) => {
    const secure = createSecureContext(options);
    if (options?.ca) return secure;
    // One at a time, so that a damaged one does not hide those after it.
    for (const certificate of (added ??= readSystemCertificates(process.env))) secure.context.addCACert(certificate);
    return secure;
  };
}

/** Those that Node lacks. NODE_EXTRA_CA_CERTS is among them, since Node 20 forgets it once others are added. */
export function readSystemCertificates(env: NodeJS.ProcessEnv): string[] {
  const bundle = env.SSL_CERT_FILE ? readNamed('SSL_CERT_FILE', env) : BUNDLES.map(readIfThere).find(Boolean);
  const folders = env.SSL_CERT_DIR?.split(delimiter) ?? FOLDERS;
  const texts = [bundle, ...folders.flatMap(filesIn).map(readIfThere), readIfThere(env.NODE_EXTRA_CA_CERTS ?? '')];
  const spelling = (certificate: string): string => certificate.replace(/\s/g, '');
  const found = new Map(texts.flatMap((text) => text?.match(CERTIFICATE) ?? []).map((each) => [spelling(each), each]));
  for (const known of tls.rootCertificates) found.delete(spelling(known));
  return [...found.values()];
}

function readNamed(variable: string, env: NodeJS.ProcessEnv): string {
  try {
    return readFileSync(env[variable]!, 'latin1');
  } catch (error) {
    logger.warn(`${variable} cannot be read, so its authorities are not trusted: ${messageOf(error)}`);
    return '';
  }
}

function readIfThere(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}
