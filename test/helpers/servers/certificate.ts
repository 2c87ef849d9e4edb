import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../data/sample-buckets.js';

/** `openssl` comes from `findSystemProgram`. `extensions` are in its words, such as `subjectAltName=DNS:a.test`. */
export function selfSignedCertificate(openssl: string, name: string, extensions: string[], folder = scratchFolder()) {
  const [keyFile, certFile] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', `/CN=${name}`];
  const added = extensions.flatMap((extension) => ['-addext', extension]);
  execFileSync(openssl, [...request, ...added, '-keyout', keyFile, '-out', certFile], { stdio: 'ignore' });
  return { keyFile, certFile, tls: { key: readFileSync(keyFile), cert: readFileSync(certFile) } };
}
