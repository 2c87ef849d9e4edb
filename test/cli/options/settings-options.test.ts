import { Command } from 'commander';
import { describe, expect, it } from 'vitest';
import { addSettingsOptions, settingsRequest, splitTempoFlags } from '../../../src/cli/options/settings-options.js';
import { flagsOf, refusal } from '../../helpers/data/settings-files.js';

function parse(line: string) {
  const { args, tempoFlags } = splitTempoFlags(line.split(' '));
  const program = new Command().exitOverride();
  const command = addSettingsOptions(program.command('merge')).argument('[folders...]');
  program.parse(args, { from: 'user' });
  return { ...settingsRequest(command.opts(), tempoFlags), folders: command.args };
}

describe("Tempo's flags", () => {
  it('keeps the order of files across all spellings', () => {
    const line = '-config.file=a merge --config b --config.file c -config.file d --config=e';
    expect(parse(line).configFiles).toEqual(['a', 'b', 'c', 'd', 'e']);
  });

  it.each([
    ['-config.expand-env', true],
    ['--config.expand-env=true', true],
    ['-config.expand-env true', true],
    ['-config.expand-env=false', false],
  ])('reads %s', (flag, expandEnv) => {
    expect(parse(`merge ${flag} dir`)).toMatchObject({ expandEnv, folders: ['dir'] });
  });

  it('takes values after = or a space, but none for a switch', () => {
    const line = 'merge -storage.trace.s3.secret_key=a=b --tamp.merge.threads 2 -storage.trace.s3.insecure dir';
    expect(parse(line)).toMatchObject({
      flags: flagsOf({
        'storage.trace.s3.secret_key': 'a=b',
        'tamp.merge.threads': 2,
        'storage.trace.s3.insecure': true,
      }),
      folders: ['dir'],
    });
  });

  it("passes over other components' flags without taking a folder", () => {
    const line = 'merge -target=compactor -mem-ballast-size-mbs 1024 -multitenancy.enabled one -span-profiling two';
    expect(parse(line).folders).toEqual(['one', 'two']);
  });

  it("leaves Tamp's options, and everything after --, alone", () => {
    expect(parse('merge --bucket=s3://a.b/c --tenant a.b --tenant c -- -x.y')).toMatchObject({
      bucket: 's3://a.b/c',
      tenants: ['a.b', 'c'],
      flags: [],
      folders: ['-x.y'],
    });
  });

  it.each([
    ['merge -config.file', /needs a value/],
    ['merge -storage.trace.backend --json', /needs a value/],
    ['merge -config.expand-env=maybe', /true or false/],
    ['merge -config.verify=true', /tamp config/],
    ['merge --tenant=', /--tenant is empty/],
  ])('refuses %s', (line, message) => {
    expect(refusal(() => parse(line))).toMatch(message);
  });
});
