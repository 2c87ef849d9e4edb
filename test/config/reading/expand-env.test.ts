import { describe, expect, it } from 'vitest';
import { expandEnv } from '../../../src/config/reading/expand-env.js';

const env = { V: 'abcbc', EMPTY: '', NESTED: '${V}' };

describe('expandEnv', () => {
  it.each([
    ['${V} $V ${UNSET}|', 'abcbc $V |'],
    ['$${V} a\\/b\\\\c \\n', '${V} a/b\\c \\n'],
    ['${NESTED}${toString}', '${V}'],
    ['${UNSET:-x}${EMPTY:=y}${EMPTY=z}${UNSET:?q}${UNSET:+p}', 'xyzqp'],
    ['${V:+x}', 'abcbc'],
    ['${UNSET:-<${V}>}', '<abcbc>'],
    ['${UNSET:-http://a:1/$$b}', 'http://a:1/$$b'],
    ['${#V} ${V:1} ${V:1:2} ${V:x} ${V:9}|', '5 bcbc bc abcbc |'],
    ['${V^} ${V^^}', 'Abcbc ABCBC'],
    ['${V/b/x} ${V//b/x} ${V/#a/x} ${V/%c/x}', 'axcbc axcxc xbcbc abcbx'],
    ['${V#*b} ${V##*b} ${V%b*} ${V%%b*}', 'cbc c abc a'],
  ])('expands %s as Tempo does', (text, expected) => {
    expect(expandEnv(text, env)).toBe(expected);
  });

  it.each(['${V-x}', '${}', '${V', '${V:-'.repeat(10_000)])('refuses bad form %#, even in a comment', (text) => {
    expect(() => expandEnv(`a: b\n# ${text}`, env)).toThrow(expect.objectContaining({ line: 2 }));
  });
});
