// Registrations are the fields of one hash, so that one command lists them, also on a Cluster.
// Each holds its expiry by Redis's clock, a space, and the value.
import type { Script } from './redis-commands.js';

const MAX_FIELDS = 50_000;

const PRELUDE = `
local hash, clock = KEYS[1], redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local size = redis.pcall('HLEN', hash)
if type(size) ~= 'number' then
  redis.call('DEL', hash)
  return redis.error_reply('CORRUPT the registrations were not valid, and have been removed')
end
local function read(text)
  local expiry, value = string.match(text or '', '^(%d+) (.*)$')
  if expiry and #expiry < 16 and tonumber(expiry) > now then return value, expiry - now end
end
local function write(field, value, ttl)
  redis.call('HSET', hash, field, string.format('%.0f ', now + ttl) .. value)
  if redis.call('PTTL', hash) < tonumber(ttl) then redis.call('PEXPIRE', hash, ttl) end
end
`;

export const SET_INSTANCE: Script = {
  source: `${PRELUDE}
if size >= ${MAX_FIELDS} and redis.call('HEXISTS', hash, ARGV[1]) == 0 then
  return redis.error_reply('FULL there are ${MAX_FIELDS} registrations')
end
write(ARGV[1], ARGV[2], ARGV[3])
`,
};

export const RENEW_INSTANCE: Script = {
  source: `${PRELUDE}
local value = read(redis.call('HGET', hash, ARGV[1]))
if value then write(ARGV[1], value, ARGV[2]) end
return value
`,
};

export const LIST_INSTANCES: Script = {
  source: `${PRELUDE}
local fields, live = redis.call('HGETALL', hash), {}
for at = 1, #fields, 2 do
  local value, ttl = read(fields[at + 1])
  if value then live[#live + 1] = { fields[at], value, ttl } else redis.call('HDEL', hash, fields[at]) end
end
return live
`,
};
