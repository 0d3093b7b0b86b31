-- The steps of state.h on one shard. ARGV[1] names the step. Its arguments, in ARGV[2], and its
-- result are runs of 8-byte big-endian words. Units and generations exceed what a Lua number holds,
-- so they stay strings.

local input, at = ARGV[2], 1
local steps = {}

local function word()
  at = at + 8
  return input:sub(at - 8, at - 1)
end

local function number() return (struct.unpack('>I8', word())) end
local function rest() return input:sub(at) end
local function pack(value) return struct.pack('>I8', value) end
local function sized(record) return pack(#record) .. record end

local function now_us()
  local time = redis.call('TIME')
  return time[1] * 1e6 + time[2]
end

local function now_ms() return math.floor(now_us() / 1000) end

-- Every shard is stamped with the run of the server that has it. Replication is asynchronous, so
-- under any other run the shard may lack the latest writes.
local stamp = KEYS[1]

local function run_id() return redis.call('INFO', 'server'):match('run_id:(%x+)') end
local function is_intact() return pack(redis.call('GET', stamp) == run_id() and 1 or 0) end
function steps.stamp() redis.call('SET', stamp, run_id()) end

-- The control shard.
--   members    hash: generation -> record          seen      sorted set: generation, by time
--   addresses  hash: address <-> generation        progress  hash: roster, epoch
--   notices    sorted set: serial .. record, by serial
local members, seen, addresses, progress, notices = KEYS[2], KEYS[3], KEYS[4], KEYS[5], KEYS[6]

local function change_roster()
  local last = tonumber(redis.call('HGET', progress, 'roster')) or 0
  redis.call('HSET', progress, 'roster', math.max(last + 1, now_us()))
end

local function dismiss(generation)
  local address = redis.call('HGET', addresses, generation)
  if not address then return end
  redis.call('HDEL', addresses, address, generation)
  redis.call('HDEL', members, generation)
  redis.call('ZREM', seen, generation)
  change_roster()
end

local function save_member(generation)
  redis.call('HSET', members, generation, rest())
  redis.call('ZADD', seen, now_ms(), generation)
end

function steps.tend_control()
  for _, generation in ipairs(redis.call('ZRANGEBYSCORE', seen, 0, now_ms() - number())) do
    dismiss(generation)
  end
  return is_intact()
end

function steps.dismiss_all()
  redis.call('DEL', members, seen, addresses)
  change_roster()
end

function steps.join()
  local generation, address = word(), word() .. word() .. word()
  dismiss(redis.call('HGET', addresses, address) or '')
  redis.call('HSET', addresses, address, generation, generation, address)
  save_member(generation)
  change_roster()
end

function steps.beat()
  local generation, epoch = word(), number()
  if epoch > (tonumber(redis.call('HGET', progress, 'epoch')) or 0) then
    redis.call('HSET', progress, 'epoch', epoch)
  end
  local known = redis.call('HEXISTS', members, generation)
  if known == 1 then save_member(generation) end
  return pack(known)
end

function steps.leave() dismiss(word()) end

local function last_serial()
  local last = redis.call('ZRANGE', notices, -1, -1)[1]
  return last and struct.unpack('>I8', last) or 1
end

function steps.progress()
  local values = redis.call('HMGET', progress, 'roster', 'epoch')
  return pack(tonumber(values[1]) or 1) .. pack(last_serial()) .. pack(tonumber(values[2]) or 0)
end

local function list(records)
  for i, record in ipairs(records) do records[i] = sized(record) end
  return table.concat(records)
end

function steps.members() return list(redis.call('HVALS', members)) end

function steps.publish()
  local kept, serial = number(), math.max(last_serial() + 1, now_us())
  redis.call('ZADD', notices, serial, pack(serial) .. rest())
  redis.call('ZREMRANGEBYRANK', notices, 0, -kept - 1)
end

function steps.notices()
  local after, most = number(), number()
  return list(redis.call('ZRANGEBYSCORE', notices, after + 1, '+inf', 'LIMIT', 0, most))
end

-- A shard of units.
--   units  hash: unit -> size .. holders, in order of announcement
--   rich   sorted set: unit, by its number of holders if that is at least 2
--   held   sorted set: holder .. unit, in lexical order
--   fills  hash: unit -> filler                     leases  sorted set: unit, by its lease's end
local units, rich, held, fills, leases = KEYS[2], KEYS[3], KEYS[4], KEYS[5], KEYS[6]
local NOTHING, EVERYTHING = pack(0), ('\255'):rep(8)
local GAINED, DROPPED, FILLING = 0, 1, 2
local LEASE, INSIST = 1, 2

local function read(unit)
  local entry = redis.call('HGET', units, unit) or NOTHING
  return entry:sub(1, 8), entry:sub(9)
end

-- An odd holder has only a part.
local function copies(holders)
  local count = 0
  for i = 8, #holders, 8 do count = count + 1 - holders:byte(i) % 2 end
  return count
end

local function write(unit, size, holders)
  if #holders > 0 then
    redis.call('HSET', units, unit, size .. holders)
  else
    redis.call('HDEL', units, unit)
  end
  if copies(holders) > 1 then
    redis.call('ZADD', rich, copies(holders), unit)
  else
    redis.call('ZREM', rich, unit)
  end
end

local function gain(unit, size, holder)
  local _, holders = read(unit)
  local is_new = redis.call('ZADD', held, 0, holder .. unit) == 1
  write(unit, size, is_new and holders .. holder or holders)
end

local function drop(unit, holder)
  if redis.call('ZREM', held, holder .. unit) == 0 then return false end
  local size, holders = read(unit)
  for i = 1, #holders, 8 do
    if holders:sub(i, i + 7) == holder then
      write(unit, size, holders:sub(1, i - 1) .. holders:sub(i + 8))
    end
  end
  return true
end

local function filler_of(unit)
  local ends = redis.call('ZSCORE', leases, unit)
  return ends and tonumber(ends) > now_ms() and redis.call('HGET', fills, unit) or NOTHING
end

local function lease(unit, node, lease_ms)
  local filler = filler_of(unit)
  if filler ~= NOTHING and filler ~= node then return end
  redis.call('HSET', fills, unit, node)
  redis.call('ZADD', leases, now_ms() + lease_ms, unit)
end

local function end_lease(unit)
  redis.call('HDEL', fills, unit)
  redis.call('ZREM', leases, unit)
end

function steps.tend_units()
  for _, unit in ipairs(redis.call('ZRANGEBYSCORE', leases, 0, now_ms(), 'LIMIT', 0, 256)) do
    end_lease(unit)
  end
  return is_intact()
end

function steps.change()
  local lease_ms = number()
  while at < #input do
    local kind, unit, size, holder = number(), word(), word(), word()
    if kind == GAINED then gain(unit, size, holder) end
    if kind == DROPPED then
      drop(unit, holder)
    elseif kind == FILLING then
      lease(unit, holder, lease_ms)
    elseif redis.call('HGET', fills, unit) == holder then
      end_lease(unit)
    end
  end
end

function steps.look_up()
  local unit, asker, intent, lease_ms = word(), word(), number(), number()
  local size, holders = read(unit)
  if intent == INSIST or intent == LEASE and (holders == '' or holders == asker) then
    lease(unit, asker, lease_ms)
  end
  return size .. filler_of(unit) .. holders
end

function steps.richest()
  local top = redis.call('ZRANGE', rich, -1, -1, 'WITHSCORES')
  return top[1] and pack(tonumber(top[2])) .. top[1]
end

function steps.take()
  local unit, holder = word(), word()
  local _, holders = read(unit)
  return pack(copies(holders) > 1 and drop(unit, holder) and 1 or 0)
end

function steps.holders()
  local found, after = {}, '-'
  while true do
    local first = redis.call('ZRANGEBYLEX', held, after, '+', 'LIMIT', 0, 1)[1]
    if not first then return table.concat(found) end
    found[#found + 1] = first:sub(1, 8)
    after = '(' .. first:sub(1, 8) .. EVERYTHING
  end
end

function steps.forget()
  local holder, most = word(), number()
  local batch = redis.call('ZRANGEBYLEX', held, '[' .. holder, '[' .. holder .. EVERYTHING,
                           'LIMIT', 0, most)
  for _, holding in ipairs(batch) do drop(holding:sub(9), holder) end
  return pack(#batch == most and 1 or 0)
end

return steps[ARGV[1]]() or ''
