// Whoever learns the keys of TLS session tickets can read the recorded TLS 1.2 sessions that used them.
// Node keeps one set for the life of a server, so they are replaced here.
import { randomBytes } from 'node:crypto';

const KEY_BYTES = 48;
const LIFETIME = 60 * 60 * 1000;

export const newTicketKeys = (): Buffer => randomBytes(KEY_BYTES);

/** Calls `renew` whenever the keys are due to be replaced. */
export const scheduleTicketRenewal = (renew: () => void): NodeJS.Timeout =>
  setInterval(renew, LIFETIME).unref();
