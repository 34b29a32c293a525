/** Rules in OpenWrt's configuration: a file of /etc/config, options without a section, `uci show` and `uci set`. */
import { MapceError, quote, within } from '../../errors';
import type { Provisioning } from '../offer';
import { RuleList, type Values } from '../rule-keys';
import { readValues, splitRules } from '../rule-text';
import { valuesOf } from './objects';

type Section = Record<string, string>;

const STATEMENT =
  /^(?:(?:option|list)\s+(\S+)\s+|(?:uci\s+(?:-q\s+)?)?(?:set\s+|add_list\s+)?(?:network|mapce)\.([^\s.=]+)\.(\w+)\s*=\s*)(.*)/;

function sectionsOf(text: string): Map<string, Section> {
  const sections = new Map<string, Section>();
  let current = '';
  for (const line of text.split('\n')) {
    if (/^\s*config\s/.test(line))
      current = `${line.replace(/["']|\s*config\s+/g, '').trim()} (section ${sections.size + 1})`;
    const [, option, name = current, key = option, rest = ''] = STATEMENT.exec(line.trim()) ?? [];
    if (!key) continue;
    const section = sections.get(name) ?? Object.create(null);
    const [word, value] = [key.replace(/["']/g, ''), rest.replace(/(^|\s)#.*|["';]/g, '').trim()];
    section[word] = word === 'rule' ? `${section.rule ?? ''} ${value}` : value;
    sections.set(name, section);
  }
  return sections;
}

/** The rules of one section, as OpenWrt's protocol handlers read it. */
function rulesOf(section: Section): Values[] {
  const { proto = 'map', rule, ip6addr, ip6prefix } = section;
  const { br, dmr, legacy, type, ...values } = valuesOf(section);
  if (/^(1|yes|on|true)$/.test(`${section.disabled}`)) return [];
  if (proto === 'dslite') return [{ type: proto, aftr: br }];
  if (proto === '464xlat') return ip6prefix ? [{ nat64prefix: ip6prefix }] : [];
  if (proto === 'ipip6')
    return [{ type: proto, br, ipv4prefix: values.ipv4prefix, interface_id: values.interface_id ?? ip6addr }];
  if (proto !== 'map') return [];
  if (rule) return splitRules(rule).map((text) => ({ type, legacy, offset: values.offset, ...readValues(text, true) }));
  if (!br && !dmr) return [];
  const relay = /^map.?t$/.test(`${type}`) ? { dmr: dmr ?? br } : { br, dmr };
  return [{ ...(!ip6prefix && { ipv6prefix: '::/0' }), ...values, type, legacy, ...relay }];
}

/** Undefined if the text is not UCI's. */
export function readUciText(text: string): Provisioning | undefined {
  if (!/option\s|list\s|network\.|mapce\./.test(text)) return undefined;
  const sections = sectionsOf(text);
  const list = new RuleList();
  for (const [name, section] of sections) {
    within(name ? quote(name) : 'the options', () => rulesOf(section).map((values) => list.add(values)));
  }
  if (list.count > 0) return list.provisioning(true);
  // A table's title may begin with such a word.
  if (sections.size === 0 || !/^\s*(config|option|network\.|uci)/m.test(text)) return undefined;
  throw new MapceError(
    "it seems to be OpenWrt's configuration, but has no rule; give the section that has proto map, dslite or ipip6, with its peeraddr",
  );
}
