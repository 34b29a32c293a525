import rpc from 'luci/rpc';
import { messageOf } from '../errors';
import type { Call } from './router';

export const ubus: Call = (object, method, message = {}) => {
  const call = rpc.declare({ object, method, params: Object.keys(message), reject: true });
  return call(...Object.values(message)).catch((error) => {
    // LuCI adds its stack below the message.
    throw new Error(messageOf(error).split('\n')[0]);
  });
};
