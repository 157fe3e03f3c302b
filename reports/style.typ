// The room inside the margins that the front matter sets.
#let room = (width: 6.5in, height: 9.2in)
#let share-of-page(it) = measure(it, width: room.width).height / room.height

// Starts a new page unless several lines would fit. Typst's own rule lets a heading end a page
// when what follows is a block that may break.
#let with-room(it) = {
  block(height: 80pt, breakable: false, sticky: true, above: 18pt, below: 0pt)
  v(-80pt)
  it
}

// What is kept whole, and in its place, can leave a gap as tall as itself at the foot of a page.
// So a taller picture floats, with the text closing up before it, and a longer table may break.
#let pictures = figure.where(kind: image).or(figure.where(kind: "quarto-float-fig"))
#let tables = figure.where(kind: table).or(figure.where(kind: "quarto-float-tbl"))
#show pictures: it => context if share-of-page(it) > 0.45 { place(auto, float: true, it) } else { it }
#show tables: set block(breakable: true)
#show tables: it => context if share-of-page(it) > 0.36 { with-room(block(above: 0pt, width: 100%, it)) } else {
  block(breakable: false, width: 100%, it)
}
#show heading: with-room
#show heading: set block(above: 0pt)

// A summary that has run on to a second page is followed at once by the rest.
#let end-first-page() = {
  [#metadata(none) <first-page-end>]
  context if locate(<first-page-end>).page() == 1 { pagebreak(weak: true) }
}

#let panel(kind, body) = if kind == "byline" {
  block(width: 100%, below: 1.4em, align(center, body))
} else {
  let (edge, fill) = (
    overfishing: ("#d55e00", "#fcf0e8"),
    not-overfishing: ("#0072b2", "#eaf3f9"),
    overfished: ("#d55e00", "#fcf0e8"),
    not-overfished: ("#0072b2", "#eaf3f9"),
    warnings: ("#e69f00", "#fdf7e8"),
  ).at(kind, default: ("#767676", "#f3f4f5"))
  set text(size: if kind == "warnings" { 9.5pt } else { 11.5pt })
  set par(justify: false, spacing: 0.8em)
  let boxed = block.with(width: 100%, inset: 8pt, fill: rgb(fill), stroke: (left: 3pt + rgb(edge)))
  context boxed(breakable: share-of-page(body) > 0.25, body)
}

#show figure: set block(spacing: 1.5em)
#show figure.caption: it => block(width: 100%, sticky: it.position == top, align(left, text(size: 9pt, it)))
#show table: set align(left)
#show table: set text(size: 8.5pt, hyphenate: false)
#show table: set par(justify: false)
#show table.cell.where(y: 0): strong
#show table.cell: set block(breakable: false)
#set table(inset: (x: 4pt, y: 3pt), fill: (_, y) => if calc.odd(y) { luma(244) })
// Quarto's title would take room that the first page needs.
#show block.where(inset: 2em): it => block(below: 1.2em, it.body)
#show heading: set text(fill: rgb("#12344d"))
#show link: set text(fill: rgb("#005a8e"))
