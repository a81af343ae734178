-- Builds and drops trees, strings and closures beside a long-lived index. Argument: the size.
local size = tonumber(arg[1])

local function tree(depth)
  if depth == 0 then return {} end
  return { tree(depth - 1), tree(depth - 1) }
end

local function count(node)
  return node[1] and 1 + count(node[1]) + count(node[2]) or 1
end

local index, total = {}, 0
for round = 1, size do
  for depth = 4, 12, 4 do total = total + count(tree(depth)) end
  local words = {}
  for i = 1, 2500 do
    local key = ("key-%d-%d"):format(round, i)
    words[i] = key:rep(i % 5 + 1, ".")
    if i % 2 == 0 then index[key] = { round = round, next = function() return i + 1 end } end
  end
  for word in table.concat(words, " "):gmatch("%S+") do total = total + #word end
end
for _, entry in pairs(index) do total = total + entry.round + entry.next() end
print(total)
