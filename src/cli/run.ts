import { runClient } from '../daemon/loop';
import { MapceError, within } from '../errors';
import { requireRoot } from '../kernel/tools';
import { parseSource } from '../provision/choice/sources';
import { claimLine, unclaimLine } from '../state/client';
import { accessFromArguments, HB46PP_FLAGS, SERVER_FLAGS } from './access';
import type { Command } from './command';
import { SETTINGS_FLAGS, settingsFromArguments } from './settings';
import { PREFERENCE_FLAGS, preferencesFromArguments, RULE_FLAGS, rulesFromArguments } from './source';

export const run: Command = {
  summary: 'Be the DHCPv6 client, and keep IPv4 up for as long as the lease lasts',
  usage: '--wan IF [--rule TEXT]... [--rules FILE] [OPTIONS]',
  flags: {
    ...SETTINGS_FLAGS,
    ...RULE_FLAGS,
    ...PREFERENCE_FLAGS,
    without: { value: 'SOURCES', repeatable: true, help: 'turn sources off: dhcpv6, hb46pp, builtin, nat64' },
    ...SERVER_FLAGS,
    ...HB46PP_FLAGS,
  },
  async run(host, args) {
    const wishes = {
      ...settingsFromArguments(args),
      preferences: preferencesFromArguments(args),
      ...accessFromArguments(host, args),
      rules: rulesFromArguments(host, args),
      off: within('--without', () => args.all('without').flatMap((list) => list.split(',').map(parseSource))),
    };
    if (host.runtime !== 'node') {
      throw new MapceError(
        '"run" needs Node, since QuickJS has no sockets; on OpenWrt, odhcp6c is the DHCPv6 client and calls mapce by itself',
      );
    }
    requireRoot(host);
    claimLine(host, wishes.name);
    try {
      await runClient(host, wishes);
    } finally {
      unclaimLine(host, wishes.name);
    }
    return 0;
  },
};
