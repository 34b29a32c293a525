/** `mapce relay …`. The router's bundle is built without this file. */
import { CONSTANTS } from '../datapath/layout';
import { MapceError, quote, within } from '../errors';
import type { Host } from '../host/host';
import { requireRoot } from '../kernel/tools';
import { parseIPv4 } from '../map/address';
import { parseDeviceName } from '../plan/names';
import { isAssignable } from '../plan/plan';
import { parseInteger, parseTypedPrefix6, tidy } from '../provision/values';
import { announce, checkRelay } from '../relay/announce';
import { birdProtocols } from '../relay/bird';
import { keaConfiguration } from '../relay/kea';
import { reconcileRelay, removeRelay } from '../relay/kernel/reconcile';
import { findHolder } from '../relay/lookup';
import { type SortedRules, sortRules } from '../relay/order';
import { DEFAULT_ICMP_RATE, type RelaySettings } from '../relay/plan';
import { renderPrometheus } from '../relay/prometheus';
import { counted, renderRelay } from '../relay/render';
import { RuleSet, type Source } from '../relay/rules';
import { readRuleFile } from '../relay/source';
import { readRelayStatus } from '../relay/status';
import { type Arguments, type Command, type Flags, printJson, UsageError, warn } from './command';
import { columns } from './help';
import { rulesFromArguments as givenRules, preferencesFromArguments, SOURCE_FLAGS } from './source';

const SOURCE = '(--rule TEXT | --rules FILE | --dhcp HEX)';
const RULE_FLAGS: Flags = Object.fromEntries(
  Object.entries(SOURCE_FLAGS).filter(([name]) => /^(rules?|dhcp|legacy|offset)$/.test(name)),
);

/** A file may be larger than a CE takes. */
function sourceFromArguments(host: Host, args: Arguments): Omit<Source, 'preferences'> {
  const name = args.get('rules');
  if (name !== undefined && !args.has('rule') && !args.has('dhcp')) return { name, slices: readRuleFile(host, name) };
  const provisioning = givenRules(host, args);
  if (!provisioning) throw new UsageError('give one of --rule, --rules and --dhcp');
  return { slices: [{ provisioning, linesBefore: 0 }] };
}

function rulesFromArguments(host: Host, args: Arguments): SortedRules {
  return sortRules(new RuleSet({ ...sourceFromArguments(host, args), preferences: preferencesFromArguments(args) }));
}

function parseIcmpSource(text: string): number {
  const address = parseIPv4(tidy(text));
  if (!isAssignable(address)) throw new MapceError(`no packet can come from ${text}; give a unicast address`);
  return address;
}

function relaySettings(args: Arguments): RelaySettings {
  const [access, uplink] = [args.require('access'), args.require('uplink')];
  const integer = (flag: string, min: number, max: number): number | undefined =>
    args.has(flag) ? parseInteger(args.require(flag), `--${flag}`, min, max) : undefined;
  const [xdp = 'auto', source] = [args.get('xdp'), args.get('icmp-source')];
  if (!['auto', 'on', 'off'].includes(xdp)) throw new UsageError(`--xdp takes auto, on or off, not ${quote(xdp)}`);
  return {
    access: parseDeviceName(access),
    uplink: parseDeviceName(uplink),
    mtu: integer('mtu', CONSTANTS.MIN_MTU, CONSTANTS.MAX_MTU),
    xdp: xdp === 'auto' ? undefined : xdp === 'on',
    icmpSource: source === undefined ? undefined : within('--icmp-source', () => parseIcmpSource(source)),
    icmpRate: integer('icmp-rate', 0, 1_000_000) ?? DEFAULT_ICMP_RATE,
    hairpin: !args.has('no-hairpin'),
    hostBits: args.has('host-bits'),
    zeroClass: args.has('zero-class'),
  };
}

const up: Command = {
  summary: 'Relay for the subscribers of these rules, or change over to them',
  usage: `--access IF --uplink IF ${SOURCE} [OPTIONS]`,
  flags: {
    access: { value: 'IF', help: 'the device that faces the subscribers' },
    uplink: { value: 'IF', help: 'the device that faces the IPv4 network; may be the same' },
    ...RULE_FLAGS,
    mtu: { value: 'N', help: "the IPv4 MTU (default: the access device's less 20 for MAP-T, less 40 otherwise)" },
    xdp: { value: 'WHEN', help: 'on, off, or auto for where the drivers are known to work (default: auto)' },
    'icmp-source': { value: 'ADDRESS', help: "the source of ICMP errors (default: the uplink's IPv4 address)" },
    'icmp-rate': { value: 'N', help: `the most ICMP errors a second; 0 for none (default: ${DEFAULT_ICMP_RATE})` },
    'no-hairpin': { help: 'drop what one subscriber sends to another' },
    'host-bits': { help: 'repeat the host bits of an IPv4 prefix behind the EA bits, for MAP-T CEs that run Jool' },
    'zero-class': { help: 'carry no DSCP or ECN from one IP version to the other' },
    'dry-run': { help: 'check the rules, say what would change, and change nothing' },
  },
  run(host, args) {
    const settings = relaySettings(args);
    const dryRun = args.has('dry-run');
    const { description, changes, warnings } = reconcileRelay(host, rulesFromArguments(host, args), settings, dryRun);
    warn(host, warnings);
    const size = `${counted(description.rule_count, 'rule')} for ${counted(description.subscriber_count, 'subscriber')}`;
    if (!dryRun) host.out(`the relay is ${changes.length > 0 ? 'up' : 'unchanged'}: ${size}\n`);
    else if (changes.length === 0) host.out(`${size}. Nothing would change.\n`);
    else host.out(`${size}. To apply that, mapce would:\n${changes.map((change) => `  ${change}\n`).join('')}`);
    return 0;
  },
};

const down: Command = {
  summary: 'Remove the relay, and nothing else',
  usage: '',
  flags: {},
  run(host) {
    removeRelay(host);
    return 0;
  },
};

const status: Command = {
  summary: 'Show packets, bytes and drops, by rule',
  usage: '[--json|--prometheus]',
  flags: { json: { help: 'print one JSON object' }, prometheus: { help: "print Prometheus's text format" } },
  run(host, args) {
    if (args.has('json') && args.has('prometheus')) throw new UsageError('give only one of --json and --prometheus');
    requireRoot(host);
    const current = readRelayStatus(host);
    if (args.has('json')) printJson(host, current);
    else host.out((args.has('prometheus') ? renderPrometheus : renderRelay)(current));
    return 0;
  },
};

const check: Command = {
  summary: 'Exit with 0 only if the relay can carry traffic',
  usage: '',
  flags: {},
  run(host) {
    requireRoot(host);
    const problems = checkRelay(host);
    for (const problem of problems) host.err(`mapce: ${problem}\n`);
    if (problems.length === 0) host.out('the relay is healthy\n');
    return Number(problems.length > 0);
  },
};

const lookup: Command = {
  summary: 'Find the subscriber that holds an IPv4 address and port',
  usage: `ADDRESS[:PORT] ${SOURCE} [OPTIONS]`,
  flags: { ...RULE_FLAGS, json: { help: 'print one JSON object' } },
  takesPositionals: true,
  run(host, args) {
    const [address, port, ...rest] = args.positionals.flatMap((word) => tidy(word).split(':'));
    if (address === undefined || rest.length > 0)
      throw new UsageError('give an IPv4 address and a port, as 192.0.2.18:1232');
    const wanted = [
      parseIPv4(address),
      port === undefined ? undefined : parseInteger(port, 'a port', 0, 65535),
    ] as const;
    const holder = findHolder(rulesFromArguments(host, args), ...wanted);
    const { rule } = holder;
    const rows = [
      ['prefix', holder.prefix],
      ['CE address', holder.ipv6],
      [
        'holds',
        rule.psid_length
          ? `${counted(holder.port_count, 'port')} of ${address}, as PSID ${holder.psid}`
          : holder.ipv4_prefix,
      ],
      ['rule', `${rule.mode}, ${rule.ipv6_prefix}, ${rule.ipv4_prefix} (${holder.source})`],
    ] as const;
    if (args.has('json')) printJson(host, holder);
    else host.out(columns(rows));
    return 0;
  },
};

const kea: Command = {
  summary: "Print Kea's prefix pools and options for these rules",
  usage: `${SOURCE} [OPTIONS]`,
  flags: { ...RULE_FLAGS, subnet: { value: 'P', help: "the prefix of Kea's subnet (default: ::/0)" } },
  run(host, args) {
    const subnet = within('--subnet', () => parseTypedPrefix6(args.get('subnet') ?? '::/0'));
    let text = '';
    for (const part of keaConfiguration(rulesFromArguments(host, args), subnet)) {
      text += part;
      if (text.length < 2 ** 20) continue;
      host.out(text);
      text = '';
    }
    host.out(text);
    return 0;
  },
};

const bird: Command = {
  summary: 'Print the routes that BIRD is to announce for these rules',
  usage: `${SOURCE} [OPTIONS]`,
  flags: RULE_FLAGS,
  run(host, args) {
    host.out(birdProtocols(rulesFromArguments(host, args)));
    return 0;
  },
};

const announcing: Command = {
  summary: 'Have BIRD announce the relay for as long as it is healthy',
  usage: '[--socket PATH]',
  flags: { socket: { value: 'PATH', help: "BIRD's control socket (default: birdc's)" } },
  async run(host, args) {
    requireRoot(host);
    await announce(host, args.get('socket'));
    return 0;
  },
};

export const RELAY_COMMANDS: Readonly<Record<string, Command>> = {
  'relay up': up,
  'relay down': down,
  'relay status': status,
  'relay check': check,
  'relay lookup': lookup,
  'relay kea': kea,
  'relay bird': bird,
  'relay announce': announcing,
};

/** Stands in `mapce --help`, and answers where no command of the relay follows. */
export const relay: Command = {
  summary: "Be the border relay, the provider's end of the line",
  usage:
    `COMMAND [OPTIONS]\n\n${columns(Object.entries(RELAY_COMMANDS).map(([name, { summary = '' }]) => [name, summary]))}`.trimEnd(),
  flags: {},
  takesPositionals: true,
  run(_, { positionals: [word] }) {
    const names = Object.keys(RELAY_COMMANDS).map((name) => name.replace('relay ', ''));
    throw new UsageError(
      `${word === undefined ? '' : `unknown command ${quote(word)}; `}give one of ${names.join(', ')}`,
    );
  },
};
