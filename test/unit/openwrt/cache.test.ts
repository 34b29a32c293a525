import assert from 'node:assert/strict';
import { test } from 'node:test';
import { keepOutOfFlowtable } from '../../../src/openwrt/fw4/flowtable';
import { checkLine } from '../../../src/openwrt/uci/config';
import { line, linesOf, uci, uplink } from './rig';

const lan = (name: string, more = {}) => ({
  interface: name,
  proto: 'static',
  up: true,
  l3_device: `br-${name}`,
  'ipv4-address': [{ address: '192.168.1.1', mask: 24 }],
  ...more,
});
const INTERFACES = [
  lan('lan'),
  lan('alias', { l3_device: 'br-lan' }),
  lan('guest'),
  lan('down', { up: false }),
  lan('loopback', { l3_device: 'lo' }),
  lan('modem', { l3_device: 'wan60' }),
  lan('backup', { route: [{ target: '0.0.0.0', mask: 0 }] }),
  uplink(),
];

for (const [offload, flow_offloading, expected] of [
  ['auto', 0, undefined],
  ['auto', 1, ['br-lan', 'br-guest']],
  ['0', 1, undefined],
  ['on', 0, ['br-lan', 'br-guest']],
  ['eth1 eth2,eth1', 0, ['eth1', 'eth2']],
] as const) {
  test(`offload '${offload}' with flow_offloading ${flow_offloading} gives ${expected ?? 'no cache'}`, () => {
    const [{ settings }] = linesOf({
      interfaces: INTERFACES,
      config: [line({ offload })],
      firewall: [uci('defaults', { flow_offloading })],
      isEthernet: (device) => device !== 'lo',
      shapedDevices: () => [],
    });
    assert.deepEqual(settings.offload, expected);
  });
}

test('a flawed option of the cache is named', () => {
  const { errors } = checkLine({ offload: ['br-lan; reboot'], offload_flows: ['1'] });
  assert.deepEqual(Object.keys(errors), ['offload', 'offload_flows']);
});

test("fw4's rule gets an exception for each line with a cache, and loses it again", () => {
  const RULE = 'meta l4proto { tcp, udp } flow add @ft';
  const EXCEPTED = `iifname != "map-a" oifname != "map-a" ${RULE}`;
  const change = (rules: string[], devices: string[]) => {
    const body = rules.map((rule, index) => `\t\t${rule} # handle ${index + 1}\n`).join('');
    const ruleset = `table inet fw4 { # handle 9\n\tchain forward { # handle 8\n${body}\t}\n}\n`;
    let commands: string | undefined;
    const exec = (argv: string[], input?: string) => {
      commands ??= input;
      return { status: 0, stdout: argv.includes('flowtable') ? 'FLOWTABLE' : ruleset };
    };
    keepOutOfFlowtable({ exec }, () => rules, devices);
    return commands?.trim().split('\n');
  };
  const anew = ['delete flowtable inet fw4 ft', 'FLOWTABLE'];
  assert.deepEqual(change(['accept comment "mapce: short flows of map-a"', 'drop', RULE, 'accept'], ['map-a']), [
    'delete rule inet fw4 forward handle 1',
    'delete rule inet fw4 forward handle 3',
    ...anew,
    `insert rule inet fw4 forward position 4 ${EXCEPTED}`,
  ]);
  assert.equal(change([EXCEPTED, 'accept'], []).at(-1), `insert rule inet fw4 forward position 2 ${RULE}`);
  assert.deepEqual(
    [change([EXCEPTED], ['map-a']), change([RULE], []), change(['accept'], ['map-a'])],
    Array(3).fill(undefined),
  );
});
