-- What style.css does for the reports' divs in HTML, for PDF and Word.
local word_styles = { headline = "Headline", warnings = "Warnings", byline = "Date" }

local function in_typst(div)
  if div.classes:includes("first-page-end") then
    return pandoc.RawBlock("typst", "#end-first-page()")
  elseif div.classes:includes("scroll") or div.classes:includes("stocks") then
    -- Inside a block, a table could part from the heading above it.
    return div.content
  elseif word_styles[div.classes[1]] then
    div.content:insert(1, pandoc.RawBlock("typst", ('#panel("%s")['):format(div.classes:at(-1))))
    div.content:insert(pandoc.RawBlock("typst", "]"))
    return div.content
  end
end

local function in_word(div)
  if div.classes:includes("first-page-end") then
    return pandoc.RawBlock("openxml", '<w:p><w:r><w:br w:type="page"/></w:r></w:p>')
  end
  div.attributes["custom-style"] = word_styles[div.classes[1]] or div.attributes["custom-style"]
  -- A tight list would take the small type of a table.
  return word_styles[div.classes[1]]
    and div:walk({ Plain = function(line) return pandoc.Para(line.content) end })
end

-- Quarto would leave Word's pictures with no description.
local function describe(image)
  image.caption = pandoc.Inlines(image.attributes["fig-alt"] or image.caption)
  return image
end

return { ({ typst = { Div = in_typst }, docx = { Div = in_word, Image = describe } })[FORMAT] or {} }
