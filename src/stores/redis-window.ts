// The sliding window as a Redis script. It must agree with policies/rate-limit/window.ts, which explains the method.
import type { Script } from './redis-commands.js';

/** How many parts a window is cut into once `max` is too large to remember each request. */
export const WINDOW_SLICES = 60;

/** The value is a run of groups, oldest first. Each is two doubles: its last request's time in microseconds, and its count. */
export const HIT: Script = {
  source: `
local window, max = tonumber(ARGV[1]) * 1000, tonumber(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local function corrupt()
  redis.call('DEL', KEYS[1])
  return redis.error_reply('CORRUPT a rate limit entry was not valid, and has been removed')
end

local log = redis.pcall('GET', KEYS[1]) or ''
if type(log) ~= 'string' or #log % 16 ~= 0 then return corrupt() end
local times, counts, total = {}, {}, 0
for at = 1, #log, 16 do
  local time, count = struct.unpack('>dd', log, at)
  if not (time > 0 and time < 2^53 and count >= 1 and count < 2^53 and count % 1 == 0) then return corrupt() end
  if time > now - window or total > 0 then
    times[#times + 1], counts[#counts + 1], total = math.min(time, now), count, total + count
  end
end

local last, allowed = #times, total < max
if allowed then
  local kept, count, slice = string.sub(log, #log - last * 16 + 1), 1, window / ${WINDOW_SLICES}
  if last > 0 and max > ${WINDOW_SLICES} and math.floor(times[last] / slice) == math.floor(now / slice) then
    kept, count = string.sub(kept, 1, -17), counts[last] + 1
  else
    last = last + 1
  end
  times[last], counts[last], total = now, count, total + 1
  redis.call('SET', KEYS[1], kept .. struct.pack('>dd', now, count), 'PX', math.ceil(window / 1000) + 1)
end

local first, left = 1, total - (counts[1] or 0)
while left >= max and first < last do
  first = first + 1
  left = left - counts[first]
end
return { allowed and 1 or 0, total, math.ceil(((times[first] or now) + window - now) / 1000) }
`,
};
