/** A home whose router is OpenWrt, with the package installed, and a provider that can change its mechanism. */
import assert from 'node:assert/strict';
import { type Mode, startRelay, subscriber, until } from '../../lab/support/lab';
import { LONG_LEASE, prepareLine } from '../../openwrt/support/line';
import { startTunnel } from '../relays';

/** fw4's `flow_offloading` and `flow_offloading_hw`, and mapce's `offload`. */
const OFFLOADS = { no: [0, 0, 'auto'], cached: [1, 1, 'auto'], software: [1, 0, 0], hardware: [1, 1, 0] };
type Offload = keyof typeof OFFLOADS;
export const OFFLOAD_KINDS = Object.keys(OFFLOADS) as Offload[];

export async function openHome(test?: Parameters<typeof prepareLine>[0]) {
  const first = subscriber('map-t');
  const parts = await prepareLine(test, first);
  const { lab, router, kea } = parts;
  lab.ce.command = router.command;
  await router.boot();
  await until('IPv6', () => router.interface('wan6').up, 60);
  await router.settled();
  router.install();
  await router.hasAddress(first.ipv4);
  let stopRelay: () => unknown = () => lab.relay.stop();

  const home = {
    ...parts,
    line: first,

    async relayFor(mode: Mode) {
      await stopRelay();
      home.line = subscriber(mode);
      const relay = mode === 'map-t' ? await startRelay(lab, home.line) : undefined;
      stopRelay = relay ? () => relay.stop() : startTunnel(lab, home.line);
    },

    async lease(mode: Mode) {
      if (home.line.mode === mode) return;
      await home.relayFor(mode);
      await kea.offer({ line: home.line, times: LONG_LEASE });
      await router.renew();
      assert.equal(router.status().mode, mode);
    },

    async setOffload(kind: Offload) {
      const [software, hardware, cache] = OFFLOADS[kind];
      router.run(`uci set mapce.main.offload=${cache}; uci set firewall.@defaults[0].flow_offloading=${software}
        uci set firewall.@defaults[0].flow_offloading_hw=${hardware}; uci commit; fw4 -q reload`);
      await router.settled();
    },
  };
  return home;
}

export type Home = Awaited<ReturnType<typeof openHome>>;
