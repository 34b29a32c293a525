/** The other ways by which an uplink's line may have IPv4. */
import type { Mode } from '../../map/types';
import { hasIPv4By, type Report } from '../../provision/choice/sources';
import { deviceOf, type Interface, PROTOCOL } from '../netifd/interfaces';
import type { Variables } from '../odhcp6c/lease';
import type { Router } from './wanted';

/** IPv6 often comes up first. DHCPv4 and PPPoE get this long after it. */
const GRACE_SECONDS = 5;

/** Those for which odhcp6c's script starts the handler of OpenWrt's own package. */
export function takenModes({ hasHandler }: Router, { IFACE_DSLITE, IFACE_464XLAT }: Variables): Mode[] {
  const stock = { dslite: IFACE_DSLITE, '464xlat': IFACE_464XLAT };
  return (['dslite', '464xlat'] as const).filter((mode) => stock[mode] !== '0' && hasHandler?.(mode));
}

/** A VPN's or another WAN's route is not this line's, and keeps its place in front of mapce's anyway. */
export function otherWay({ interfaces, agenda }: Router, uplink: Interface): Report | undefined {
  const devices = [uplink.device, deviceOf(uplink)].filter(Boolean);
  const isBeside = ({ device, l3_device }: Interface): boolean =>
    devices.includes(device) || devices.includes(l3_device);
  const isTunnel = ({ proto }: Interface): boolean => /^(dslite|ipip6h?|464xlat)$/.test(`${proto}`);
  const others = interfaces.filter((entry) => entry.proto !== PROTOCOL && (isBeside(entry) || isTunnel(entry)));
  const carrier = others.find(
    ({ up, route }) => up && route?.some(({ target, mask }) => target === '0.0.0.0' && mask === 0),
  );
  if (carrier) return hasIPv4By(`the interface ${carrier.interface}`);
  const left = GRACE_SECONDS - (uplink.uptime ?? GRACE_SECONDS);
  const starting = left > 0 && others.find(({ pending, proto }) => pending && proto !== 'dhcpv6');
  if (!starting) return undefined;
  agenda?.wakeIn(left);
  return { state: 'asking', detail: `the interface ${starting.interface} may yet bring IPv4; waiting a few seconds` };
}
