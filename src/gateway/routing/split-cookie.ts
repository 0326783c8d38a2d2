// The cookie holds a number and not a side. So every replica agrees, nothing is stored, and new weights move only the
// clients that they must.
import { createHash, randomInt } from 'node:crypto';
import { publicProtocol, type Trust } from '../../core/http/client.js';
import { cookieValue } from './conditions.js';
import type { PlaceOf } from './split.js';

const PLACES = 1_000_000;
/** The golden section, coprime with `PLACES`: any run of new clients is spread evenly. */
const STEP = 618_033;

export function placeByCookie(serviceIds: readonly string[], trust: Trust | undefined): PlaceOf {
  // Routes that split between the same services share the cookie.
  const digest = createHash('sha256').update(serviceIds.toSorted().join('\n')).digest('hex');
  const name = `breakwater_split_${digest.slice(0, 8)}`;
  let latest = randomInt(PLACES);
  return (req, res) => {
    const sent = cookieValue(req.headers, name);
    if (sent !== undefined && /^\d{1,6}$/.test(sent)) return Number(sent) / PLACES;
    latest = (latest + STEP) % PLACES;
    const trusted = trust?.(req.socket.remoteAddress ?? '', 0) ?? false;
    const secure = publicProtocol(req, trusted) === 'https' ? '; Secure' : '';
    if (!res.headersSent)
      res.appendHeader('set-cookie', `${name}=${latest}; Path=/; HttpOnly; SameSite=Lax${secure}`);
    return latest / PLACES;
  };
}
