-- Posts the bodies in a file in turn, for a given time and at a given pace. Then it falls silent, so that every request
-- has its answer when wrk ends, and the count can be checked.
local ffi = require("ffi")
ffi.cdef("typedef struct { long seconds, nanos; } moment; int clock_gettime(int, moment *);")
local moment = ffi.new("moment")
local function now()
  ffi.C.clock_gettime(1, moment)
  return tonumber(moment.seconds) + tonumber(moment.nanos) / 1e9
end

local requests, sent, seconds, stopAt = {}, 0, 0, nil

function init(args)
  for body in assert(io.open(args[1], "rb")):read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = wrk.format("POST", nil, { ["Content-Type"] = args[2] }, body)
  end
  seconds = tonumber(args[3])
  local perSecond, dueAt = tonumber(args[4]), nil
  if perSecond > 0 then
    delay = function()
      dueAt = math.max((dueAt or 0) + 1 / perSecond, now() - 0.1)
      return math.max(0, (dueAt - now()) * 1000)
    end
  end
end

function request()
  stopAt = stopAt or now() + seconds
  if now() > stopAt then return "" end
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function done(summary)
  local errors = summary.errors
  print(("answered %d failed %d"):format(summary.requests, errors.status + errors.connect + errors.read + errors.write))
end
