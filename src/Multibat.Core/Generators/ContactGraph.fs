namespace Multibat.Core

/// Two cells whose particles touch, and where. Across a periodic side, A touches the copy of B that lies `Shift` away.
type internal Contact = { A: int; B: int; Area: float; At: Point; Shift: Point }

/// Which particles touch.
module internal ContactGraph =

    /// Every pair of cells with a common facet, at that facet's centroid.
    let candidates (cells: Polytope[]) : Contact[] =
        [| for index, cell in Array.indexed cells do
               for facet in cell.Facets do
                   let area, centroid = Laguerre.measure facet
                   if facet.Neighbour > index && area > 0.0 then
                       { A = index; B = facet.Neighbour; Area = area; At = centroid; Shift = Point() } |]

    /// The length of a contact in the spanning tree: near cells with a large facet come first.
    let cost (cells: Polytope[]) (contact: Contact) : float =
        (cells[contact.A].Centroid -. cells[contact.B].Centroid -. contact.Shift).Length / contact.Area

    /// A minimum spanning tree (Kruskal), and each other candidate with a chance in proportion to its facet's area:
    /// `probability` at the mean area.
    let draw (random: System.Random) (cells: Polytope[]) (candidates: Contact[]) (probability: float) : Contact[] =
        let meanArea = (candidates |> Array.sumBy _.Area) / float candidates.Length
        let trees = DisjointSets cells.Length
        candidates
        |> Array.sortBy (cost cells)
        |> Array.filter (fun contact ->
            let drawn = random.NextDouble() < probability * contact.Area / meanArea
            trees.Union(contact.A, contact.B) || drawn)
