/// The power-cell model's marks: which cells hold a particle.
module internal Multibat.Core.Marks

open System.Collections.Generic

/// A facet connects two cells only if it has this fraction of the mean area. A smaller one would make a contact too
/// thin to rely on.
let private leastRelativeArea = 0.4

/// The breadth-first search for a path between a cell's neighbours gives up after this many cells.
let private mostSearchedCells = 120

/// Empties cells in random order, while their layer holds more than its share, and only where the filled
/// neighbours stay connected close by. `layerOf` and `share` give each cell's layer and each layer's filled share.
let draw
    (random: System.Random)
    (cells: Polytope[])
    (candidates: Contact[])
    (layerOf: Polytope -> int)
    (share: int -> float)
    : bool[] =
    let least = leastRelativeArea * (candidates |> Array.sumBy _.Area) / float candidates.Length
    let neighbours = cells |> Array.map (fun _ -> ResizeArray<int>())
    for contact in candidates do
        if contact.Area >= least then
            neighbours[contact.A].Add contact.B
            neighbours[contact.B].Add contact.A
    let filled = Array.create cells.Length true

    /// Whether a cell's filled neighbours stay connected without it.
    let canSpare (cell: int) : bool =
        let missing = HashSet<int>(neighbours[cell] |> Seq.filter (Array.get filled))
        let seen, queue = HashSet<int>([ cell ]), Queue<int>(Seq.truncate 1 missing)
        while missing.Count > 0 && queue.Count > 0 && seen.Count < mostSearchedCells do
            let next = queue.Dequeue()
            if filled[next] && seen.Add next then
                missing.Remove next |> ignore
                neighbours[next] |> Seq.iter queue.Enqueue
        missing.Count = 0

    let excess = Dictionary<int, float>()
    for cell in cells do
        excess[layerOf cell] <- excess.GetValueOrDefault(layerOf cell) + cell.Volume * (1.0 - share (layerOf cell))
    for cell in
        Array.init cells.Length id
        |> Array.map (fun cell -> random.NextDouble(), cell)
        |> Array.sort
        |> Array.map snd do
        let layer, volume = layerOf cells[cell], cells[cell].Volume
        if excess[layer] > 0.5 * volume && canSpare cell then
            filled[cell] <- false
            excess[layer] <- excess[layer] - volume
    filled
