-- What Quarto would do for these reports: number figures and tables, and resolve @fig- and @tbl-.
local kinds = { fig = "Figure", tbl = "Table" }
local counts, names = { fig = 0, tbl = 0 }, {}

local function number(kind, element)
  counts[kind] = counts[kind] + 1
  local name = kinds[kind] .. "\u{a0}" .. counts[kind]
  names[element.identifier] = name
  -- Typst numbers captions itself.
  local caption = element.caption.long[1]
  if caption and FORMAT ~= "typst" then
    caption.content = pandoc.Inlines({ name .. ":", pandoc.Space() }) .. caption.content
  end
  return element
end

local function describe(image)
  local alt = image.attributes["fig-alt"]
  if alt then
    image.caption, image.attributes["fig-alt"] = pandoc.Inlines(alt), nil
  end
  return image
end

-- Anything left unresolved reaches citeproc, whose warning fails the render.
local function resolve(cite)
  local id = cite.citations[1].id
  return names[id] and pandoc.Link(names[id], "#" .. id) or nil
end

return {
  {
    Figure = function(figure) return number("fig", figure) end,
    Table = function(tbl) return number("tbl", tbl) end,
    Image = describe,
  },
  { Cite = resolve },
}
