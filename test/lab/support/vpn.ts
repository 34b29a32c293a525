/** A WireGuard tunnel from the router to the server, through the line. */
import { type Lab, requireTools, SERVER } from './lab';
import type { Machine } from './machine';

/** The router's address in the tunnel. */
export const VPN_ADDRESS = '10.9.0.2';

/** With `table: 'off'` the routes are the caller's to add; with `auto`, wg-quick adds its policy rules. */
export function openTunnel(lab: Lab, table: 'auto' | 'off') {
  requireTools('wg wg-quick wireguard-go');
  // wireguard-go names its socket after the device, in a directory that all namespaces share.
  const [device, far] = ['wg', 'wgs'].map((name) => `${name}${lab.directory.slice(-6)}`);
  const [near, distant] = [0, 1].map(() => {
    const secret = lab.ce.run('wg genkey');
    return { secret: secret.trim(), key: lab.ce.run('wg pubkey', secret).trim() };
  });
  const open = (machine: Machine, name: string, lines: string[]) => {
    const file = lab.write(`${name}.conf`, `[Interface]\n${lines.join('\n')}\n`);
    machine.run(`wg-quick up ${file} >${file}.log 2>&1 || { cat ${file}.log; false; }`);
    return () => machine.run(['wg-quick', 'down', file]);
  };
  const closeFar = open(lab.server, far, [
    `PrivateKey = ${distant.secret}\nAddress = 10.9.0.1/24\nListenPort = 51820`,
    `[Peer]\nPublicKey = ${near.key}\nAllowedIPs = ${VPN_ADDRESS}`,
  ]);
  const closeNear = open(lab.ce, device, [
    `PrivateKey = ${near.secret}\nAddress = ${VPN_ADDRESS}/24\nTable = ${table}`,
    `[Peer]\nPublicKey = ${distant.key}\nAllowedIPs = 0.0.0.0/0\nEndpoint = ${SERVER}:51820`,
  ]);
  return {
    device,
    stop() {
      closeNear();
      closeFar();
    },
  };
}

/** The tunnel, with its endpoint pinned to the line and the LAN masqueraded into it. */
export function startVpn(lab: Lab, table: 'auto' | 'off') {
  const tunnel = openTunnel(lab, table);
  const { device } = tunnel;
  lab.ce.run(`ip route replace ${SERVER} dev map-ce
    nft 'table ip vpn { chain out { type nat hook postrouting priority srcnat; oifname ${device} masquerade; }; }'`);
  return tunnel;
}
