import { summarize } from '../../../src/map/summary';
import { automaticLines } from '../../../src/openwrt/lines/automatic';
import { sectionLines } from '../../../src/openwrt/lines/sections';
import { checkLine, DEFAULT_CONFIG } from '../../../src/openwrt/uci/config';
import { optionsFromJson } from '../../../src/openwrt/uci/read';

export const PREFIX = '2001:db8:12:3400::/56';
/** As odhcp6c writes it. */
export const RULE =
  'type=map-e,ealen=16,prefix4len=24,prefix6len=40,ipv4prefix=192.0.2.0,ipv6prefix=2001:db8::,offset=6,psidlen=0,psid=0,br=2001:db8:ffff::1,';

export function uplink(name = 'wan6', prefixes = [PREFIX], more = {}) {
  const held = prefixes.map((text) => ({ address: text.split('/')[0], mask: Number(text.split('/')[1]) }));
  return {
    interface: name,
    proto: 'dhcpv6',
    up: true,
    pending: false,
    dynamic: false,
    l3_device: `${name}0`,
    'ipv6-prefix': held,
    ...more,
  };
}

export const lease = (variables = {}) => ({
  at: 100,
  variables: { PREFIXES: `${PREFIX},600,900,300,480`, MAPE: `${RULE} `, ...variables },
});
export const line = (options = {}) => checkLine(optionsFromJson(options)).config;
export const uci = (type: string, options = {}) => ({ type, name: '', options: optionsFromJson(options) });

/** The lines of a router with one DHCPv6 uplink and a MAP-E lease, unless `differences` say otherwise. */
export function linesOf(differences = {}) {
  const router = {
    interfaces: [uplink()],
    events: { wan6: lease() },
    sections: {},
    config: [DEFAULT_CONFIG],
    firewall: [uci('zone', { name: 'outside', network: ['wan wan6'] })],
    ruleFile: undefined,
    storedLine: () => undefined,
    ...differences,
  };
  const sections = sectionLines(router);
  return [...sections, ...automaticLines(router, sections)].map((wanted) => ({
    ...wanted,
    ...wanted.line,
    ...(wanted.line.domain && summarize(wanted.line.domain)),
  }));
}
