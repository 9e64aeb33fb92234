// Small SVG charts for the scripts. The colours are Paul Tol's muted set and black, which suit colour-blind readers.
open System

type Mark =
    | Line
    | Dots
    /// The points are an outline.
    | Area

type Series = { Name: string; Mark: Mark; Colour: int; Points: (float * float) list }

let private colours = "#332288 #cc6677 #117733 #88ccee #aa4499 #ddcc77 #44aa99 #882255 #999933 #000000".Split ' '

let private ticks (low: float) (high: float) : float list =
    let power = 10.0 ** floor (log10 ((high - low) / 6.0))
    let step = power * List.find (fun factor -> factor * power >= (high - low) / 6.0) [ 1.0; 2.0; 5.0; 10.0 ]
    [ for k in ceil (low / step) .. floor (high / step) -> Math.Round(k * step, 10) ]

/// Series with a name appear in the legend. With `logarithmic`, y is on a logarithmic scale.
let save (path: string) (xLabel: string, yLabel: string) (logarithmic: bool) (series: Series list) : unit =
    let lift (y: float) : float = if logarithmic then log10 y else y
    let xs, ys = series |> List.collect _.Points |> List.map (fun (x, y) -> x, lift y) |> List.unzip
    let x0, x1 = List.min xs, List.max xs
    let y0, y1 =
        if logarithmic then
            floor (List.min ys), ceil (List.max ys)
        else
            List.min ys, List.max ys
    let px (x: float) : float = 75.0 + 440.0 * (x - x0) / (x1 - x0)
    let py (y: float) : float = 330.0 - 310.0 * (y - y0) / (y1 - y0)
    let text (x: float) (y: float) (anchor: string) (words: string) : string =
        $"<text x='%.1f{x}' y='%.1f{y}' text-anchor='{anchor}'>{Security.SecurityElement.Escape words}</text>"
    let style (one: Series) : string =
        let colour = colours[one.Colour % colours.Length]
        if one.Mark = Area then
            $"fill='{colour}' opacity='0.2'"
        else
            $"fill='none' stroke='{colour}' stroke-linecap='round' stroke-width='{if one.Mark = Dots then 5 else 2}'"
    let draw (one: Series) : string =
        let step (k: int) (x: float, y: float) : string =
            if one.Mark = Dots then
                $"M%.1f{px x} %.1f{py (lift y)}h0"
            else
                $"""{if k = 0 then "M" else "L"}%.1f{px x} %.1f{py (lift y)}"""
        $"""<path d='{one.Points |> List.mapi step |> String.concat ""}' {style one}/>"""
    [ "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 700 380' font-family='sans-serif' font-size='12'><rect \
       width='700' height='380' fill='white'/>"
      for x in ticks x0 x1 do
          $"<path d='M%.1f{px x} 20V330' stroke='#e4e7ec'/>" + text (px x) 347.0 "middle" $"%g{x}"
      for y in (if logarithmic then [ y0..y1 ] else ticks y0 y1) do
          $"<path d='M75 %.1f{py y}H515' stroke='#e4e7ec'/>"
          + text 68.0 (py y + 4.0) "end" (if logarithmic then $"1e%g{y}" else $"%g{y}")
      text 295.0 370.0 "middle" xLabel
      $"""<g transform='rotate(-90)'>{text -175.0 16.0 "middle" yLabel}</g>"""
      yield! List.map draw series
      for k, one in series |> List.filter (fun one -> one.Name <> "") |> List.indexed do
          let key = if one.Mark = Dots then "m9 0h0" else "h18"
          $"<path d='M528 {26 + 20 * k}{key}' \
            {style { one with Mark = (if one.Mark = Area then Line else one.Mark) }}/>"
          + text 552.0 (float (30 + 20 * k)) "start" one.Name
      "</svg>" ]
    |> fun lines -> IO.File.WriteAllLines(path, lines)
    printfn $"Wrote {path}"
