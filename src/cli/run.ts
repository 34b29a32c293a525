import { runClient } from '../daemon/loop';
import { MapceError } from '../errors';
import { requireRoot } from '../kernel/tools';
import { claimLine, unclaimLine } from '../state/client';
import type { Command } from './command';
import { SETTINGS_FLAGS, settingsFromArguments } from './settings';
import { PREFERENCE_FLAGS, preferencesFromArguments } from './source';

export const run: Command = {
  summary: 'Be the DHCPv6 client, and keep IPv4 up for as long as the lease lasts',
  usage: '--wan IF [--legacy] [--reserve PORTS] [--forward PROTO:PORT:HOST[:PORT]] [--mtu N]',
  flags: { ...SETTINGS_FLAGS, ...PREFERENCE_FLAGS },
  async run(host, args) {
    const wishes = { ...settingsFromArguments(args), preferences: preferencesFromArguments(args) };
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
