/** What a bug report needs. Values enter one by one, and all text passes the mask. */
import { version } from '../../../package.json';
import { faultOf } from '../../errors';
import type { Host } from '../../host/host';
import { readSysctl } from '../../kernel/sysctl';
import { summarize } from '../../map/summary';
import type { Line } from '../../state/line';
import { lineNames, loadLine } from '../../state/store';
import { type DomainStatus, readStatus } from '../../status/status';
import type { Check, Diagnosis } from '../check';
import { toolVersions } from '../checks/system';
import { renderChecks } from '../render';
import { mask } from './mask';

type Facts = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Report extends Diagnosis {
  readonly system: Facts;
  readonly domains: readonly Facts[];
}

function systemFacts(host: Host): Facts {
  return {
    mapce: version,
    runtime: host.runtime,
    os: /^PRETTY_NAME="?([^"\n]*)/m.exec(host.readText('/etc/os-release') ?? '')?.[1],
    kernel: readSysctl(host, 'kernel/osrelease'),
    cpu: readSysctl(host, 'kernel/arch'),
    ...Object.fromEntries(toolVersions(host).map(([tool, text]) => [tool, text ?? 'missing'])),
  };
}

function ruleFacts({ domain }: Line): Facts {
  if (!domain) return {};
  const { mode, prefix, ipv4, ipv6, br, dmr, rule, psid_length, psid_offset, legacy, fmr_count, port_count } =
    summarize(domain);
  const texts = Object.entries({
    prefix,
    ipv4,
    ipv6,
    relay: br ?? dmr ?? '',
    rule: `${rule.ipv6_prefix} ${rule.ipv4_prefix}`,
  });
  const masked = Object.fromEntries(texts.map(([name, text]) => [name, mask(text, domain)]));
  return { mode, ...masked, ea_length: rule.ea_length, psid_length, psid_offset, port_count, legacy, fmr_count };
}

function counted(counters: object = {}): string | undefined {
  const counts = Object.entries(counters).filter(([, count]) => typeof count === 'number' && count > 0);
  return counts.map(([name, count]) => `${name}=${count}`).join(' ') || undefined;
}

function lineFacts(line: Line, status: DomainStatus | undefined): Facts {
  const { name, source, wan, settings } = line;
  return {
    name,
    state: status?.state,
    source,
    wan,
    ...ruleFacts(line),
    mtu: status?.mtu,
    mtu_setting: settings.mtu,
    nat: settings.nat,
    metric: settings.metric,
    encap_limit: settings.encapLimit,
    reserved_ranges: settings.reserve.length,
    flows: status?.pool?.flows,
    counters: counted(status?.counters),
    drops: counted(status?.counters?.drops),
  };
}

/** A router whose status cannot be read needs a report most. Its checks say why. */
function statuses(host: Host): readonly DomainStatus[] {
  try {
    return readStatus(host).domains;
  } catch (error) {
    faultOf(error);
    return [];
  }
}

function maskCheck(check: Check, line: Line | undefined): Check {
  const hide = (text: string): string => {
    // The kernel's release looks like an address, and any port of a forward tells of the PSID.
    if (check.id === 'kernel') return text;
    if (check.id === 'forwards' || check.id === 'upnp')
      return mask(text.replace(/"(\\.|[^"])*"|\b\d+(?! forward)\b/g, 'x'));
    // The comment of a firewall's rule may name a person or a host.
    return mask(text.replace(/(the rule )"(\\.|[^"])*"/g, '$1x'), line?.domain);
  };
  return { ...check, message: hide(check.message), remedy: check.remedy && hide(check.remedy) };
}

export function makeReport(host: Host, { checks }: Diagnosis): Report {
  const lines = lineNames(host).flatMap((name) => loadLine(host, name) ?? []);
  const all = statuses(host);
  return {
    system: systemFacts(host),
    domains: lines.map((line) =>
      lineFacts(
        line,
        all.find(({ name }) => name === line.name),
      ),
    ),
    checks: checks.map((check) =>
      maskCheck(
        check,
        lines.find(({ name }) => name === check.domain),
      ),
    ),
  };
}

export function renderReport({ system, domains, checks }: Report): string {
  const block = (facts: Facts): string =>
    Object.entries(facts)
      .map(([name, value]) => (value === undefined ? '' : `${name}: ${value}\n`))
      .join('');
  return [
    'mapce report; x stands for bits that would identify the subscriber\n',
    ...[system, ...domains].map(block),
    renderChecks(checks),
  ].join('\n');
}
