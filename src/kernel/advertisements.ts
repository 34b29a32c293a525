/**
 * Hears router advertisements without a raw socket, which neither runtime has, and whose PREF64 odhcp6c does not pass
 * on. For a few seconds, nftables copies them into sets, and makes a router solicitation of a ping.
 */
import type { Host } from '../host/host';
import { parseIPv6 } from '../map/address';
import { parseHex } from '../provision/bytes';
import { type Advertisement, parseAdvertisement } from '../provision/discovery/advertisement';

/** Of 8 bytes each. Linux 6.6 reaches no further into a header. */
const WORDS = 32;
/** A router may wait 3.5 seconds with its answer (RFC 4861 6.2.6). */
const LOOKS = [600, 1000, 1000, 1200];

/** The checksum tells which words belong to one advertisement. */
function renderListener(table: string, wan: string): string {
  const keys = [...Array.from({ length: WORDS }, (_, word) => `@th,${64 * word},64`), 'ip6 saddr'];
  const heard = `iifname "${wan}" ip6 saddr fe80::/10 ip6 hoplimit 255 icmpv6 type nd-router-advert icmpv6 code 0`;
  const ping = `oifname "${wan}" ip6 daddr ff02::2 ip6 length 8 icmpv6 type echo-request`;
  return `add table ${table}\ndelete table ${table}\ntable ${table} {
${keys.map((key, index) => `set w${index} { typeof icmpv6 checksum . ${key}; size 8; flags dynamic; }`).join('\n')}
chain copy {\n${keys.map((key, index) => `add @w${index} { icmpv6 checksum . ${key} }`).join('\n')}\n}
chain hear { type filter hook prerouting priority -350; ${heard} jump copy; }
chain solicit { type filter hook postrouting priority 350; ${ping} ip6 hoplimit set 255 icmpv6 type set nd-router-solicit; }
}\n`;
}

function readHeard(listing: string): Advertisement[] {
  const copies = new Map<string, string[]>();
  for (const [, index, elements = ''] of listing.matchAll(/set w(\d+) \{[^{}]*\{([^}]*)/g)) {
    for (const [, checksum = '', word = ''] of elements.matchAll(/(\w+) \. ([\w:]+)/g)) {
      const words = copies.get(checksum) ?? [];
      words[Number(index)] = word;
      copies.set(checksum, words);
    }
  }
  return [...copies.values()].flatMap((words) => {
    const [from, hex] = [words[WORDS], words.slice(0, WORDS).map((word) => word.replace('0x', '').padStart(16, '0'))];
    return from && hex[0] ? parseAdvertisement(parseHex(hex.join('')), parseIPv6(from)) : [];
  });
}

/** All that the link's routers advertise, or undefined if none does. `pause` returns false to give up. */
export async function listen(
  host: Host,
  wan: string,
  pause: (milliseconds: number) => boolean | Promise<boolean>,
): Promise<Advertisement | undefined> {
  const table = `ip6 mapce_ra_${wan.replace(/\W/g, '_')}`;
  if (!/^[\w.+@-]+$/.test(wan) || host.exec(['nft', '-f', '-'], renderListener(table, wan)).status !== 0)
    return undefined;
  try {
    const ping = (wait: string) => host.exec(['ping', '-6', '-c', '1', '-W', wait, '-s', '0', '-I', wan, 'ff02::2']);
    // BusyBox waits whole seconds.
    if (/invalid/.test(ping('0.01').stderr)) ping('1');
    let all: Advertisement[] = [];
    for (const milliseconds of LOOKS) {
      if (!(await pause(milliseconds))) break;
      all = readHeard(host.exec(['nft', `list table ${table}`]).stdout);
      if (all.length > 0) break;
    }
    if (all.length === 0) return undefined;
    return {
      gateway: all.find(({ gateway }) => gateway)?.gateway,
      subnets: all.flatMap(({ subnets }) => subnets),
      dns: [...new Set(all.flatMap(({ dns }) => dns))],
      nat64: all.flatMap(({ nat64 }) => nat64),
    };
  } finally {
    host.exec(['nft', `delete table ${table}`]);
  }
}
