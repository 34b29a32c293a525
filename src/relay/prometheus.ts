/** `relay status` in Prometheus's text format. No label holds free text, so none needs escaping. */
import { RELAY_EVENTS } from '../datapath/relay/counters';
import type { Drops, RelayStatus, RuleStatus } from './status';

type Labels = Readonly<Record<string, string | number | undefined>>;
type Sample = readonly [labels: Labels, value: number];

function family(name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels).flatMap(([key, text]) => (text === undefined ? [] : [`${key}="${text}"`]));
    return `mapce_relay_${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`;
  });
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return `# HELP mapce_relay_${name} ${help}.\n# TYPE mapce_relay_${name} ${type}\n${lines.join('')}`;
}

const gauge = (name: string, help: string, value: number | boolean): string =>
  family(name, help, [[{}, Number(value)]]);

function labelsOf(rule: RuleStatus): Labels {
  const own =
    'ipv6_prefix' in rule ? { ipv6_prefix: rule.ipv6_prefix, ipv4_prefix: rule.ipv4_prefix, psid: rule.psid } : {};
  return { mode: rule.mode, relay: rule.dmr ?? rule.br, legacy: rule.legacy ? 'true' : undefined, ...own };
}

/** A rule has a series for a reason once it has dropped for it. All of them at once would be a quarter of a million. */
const dropSamples = (labels: Labels, drops: Drops, all: boolean): Sample[] =>
  Object.entries(drops).flatMap(([reason, count]): Sample[] => (all || count ? [[{ ...labels, reason }, count]] : []));

export function renderPrometheus(status: RelayStatus): string {
  const up = gauge('up', 'Whether the relay is configured and passes its health check', status.state === 'up');
  if (status.state === 'down') return up;
  const traffic = (unit: 'packets' | 'bytes'): Sample[] =>
    status.rules.flatMap((rule) =>
      (['upstream', 'downstream'] as const).map(
        (direction): Sample => [{ ...labelsOf(rule), direction }, rule.counters[`${direction}_${unit}`]],
      ),
    );
  const rows = [
    [{}, status.unmatched.drops] as const,
    ...status.rules.map((rule) => [labelsOf(rule), rule.counters.drops] as const),
  ];
  const samples = rows.flatMap(([labels, drops], at) => dropSamples(labels, drops, at === 0));
  // A datagram is incomplete while its fragments are arriving, so that count also falls.
  const waiting = samples.flatMap(([{ reason, ...labels }, count]): Sample[] =>
    reason === 'incomplete' ? [[labels, count]] : [],
  );
  const events = Object.entries(RELAY_EVENTS).map(([name, help]) =>
    family(`${name}_total`, `The ${help}`, [[{}, status.counters[name as keyof typeof RELAY_EVENTS]]]),
  );
  return [
    up,
    gauge('xdp', 'Whether XDP is in use', status.xdp),
    gauge('rules', 'The rules and bindings', status.rule_count),
    gauge('subscribers', 'The subscribers that the rules have room for', status.subscriber_count),
    family('packets_total', 'The packets relayed, by rule', traffic('packets')),
    family('bytes_total', 'The bytes of the IPv4 packets relayed, by rule', traffic('bytes')),
    family(
      'drops_total',
      'The packets dropped, by rule and reason',
      samples.filter(([{ reason }]) => reason !== 'incomplete'),
    ),
    family('incomplete_datagrams', 'The datagrams of which a fragment is lost or still to come, by rule', waiting),
    ...events,
  ].join('');
}
