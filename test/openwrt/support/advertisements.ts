import type { Lab } from '../../lab/support/lab';

/** Keeps the provider's router advertisements, each of which raises an event, from the router. Returns the undoing. */
export function dropAdvertisements({ isp }: Lab) {
  const chain = 'type filter hook output priority 0; icmpv6 type nd-router-advert drop';
  isp.run(`nft 'table ip6 unadvertised { chain c { ${chain}; }; }'`);
  return () => isp.run('nft delete table ip6 unadvertised');
}
