/** The names and private addresses that a domain takes in the kernel. */
import { MapceError, quote } from '../errors';
import type { IPv4 } from '../map/types';
import { digestText } from './digest';

export const DEFAULT_NAME = 'ce';
export const MAX_DOMAINS = 16;
export const TABLE_PREFIX = 'mapce-';
/** Marks routes and neighbour entries as ours. iproute2's list leaves this number free. */
export const ROUTE_PROTOCOL = '173';
const MAX_DEVICE_NAME = 15;

/** A name goes into paths, commands and rulesets, so it holds nothing that they would interpret. */
export function parseName(text: string): string {
  const name = text.trim();
  if (/^\w[\w-]{0,31}$/.test(name)) return name;
  throw new MapceError(`${quote(text)} cannot name a domain; use up to 32 letters, digits, "_" and "-"`);
}

export function parseDeviceName(text: string): string {
  const name = text.trim();
  if (/^\w[\w.+@-]{0,14}$/.test(name)) return name;
  throw new MapceError(`${quote(text)} is not the name of a network device; "ip link" lists them`);
}

export function deviceName(name: string): string {
  const full = `map-${name}`;
  return full.length <= MAX_DEVICE_NAME ? full : `${full.slice(0, MAX_DEVICE_NAME - 4)}${digestText(name).slice(0, 4)}`;
}

export function tableName(name: string): string {
  return `${TABLE_PREFIX}${name}`;
}

/**
 * Each domain holds a slot. The peer device's name records it, so the kernel alone says who has which. OpenWrt's netifd
 * takes over the peer of a veth and flushes it, unless the name reads as a VLAN with a malformed number.
 */
export function peerName(slot: number): string {
  return `mapce.${slot}peer`;
}

/** Reads the slot from the name of a peer device or of one of its programs. */
export function slotOf(name: string): number | undefined {
  const match = /^mapce\.?(\d+)(?:peer$|-)/.exec(name);
  return match ? Number(match[1]) : undefined;
}

/** 192.0.0.0/29 (RFC 7335) has room for three domains. The others go past the assigned addresses that follow it. */
export function innerAddress(slot: number): IPv4 {
  return 0xc0000002 + 2 * slot + (slot < 3 ? 0 : 24);
}

export function isInnerRange(address: IPv4): boolean {
  return address >>> 8 === innerAddress(0) >>> 8;
}

/** Stands for the line's own address as a remote end. */
export function aliasAddress(slot: number): IPv4 {
  return innerAddress(slot) + 1;
}
